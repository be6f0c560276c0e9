"""`make bench-labels`: F1, calibration and the stated intervals, as a steward who knows the truth gives labels.

Each set gets the model of confidence as it comes out when all sets of that set's origin are left out of the fit.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.matching.fit import coefficients
from benchmarks.matching.labelled import LABELLED, LabelledSet
from benchmarks.matching.scores import calibration_error, caught, pairwise_f1, well_placed
from benchmarks.matching.steward import ROUND, Steward
from benchmarks.measure import table
from corrclust_core import Matching
from corrclust_core.entities import confidence

_ROUNDS, _SEEDS = 4, range(5)
_STAGES = [*(f"{ROUND * turn} labels" for turn in range(_ROUNDS + 1)), f"{ROUND} random"]
_F1, _ERROR, _CAUGHT, _COVERED, _WIDTH = 0, 1, 2, slice(3, 5), slice(5, 7)


def measured(labelled: LabelledSet) -> np.ndarray:
    """Gives the array (seeds, stages, figures)."""
    steward = Steward(labelled.pairs(), labelled.ids(), labelled.matched)

    def figures(result: Matching) -> list[float]:
        right, stated = well_placed(result.labels, steward.pairs.entities), result.summary.accuracy
        trust = calibration_error(result.confidence, right), caught(result.confidence, right)
        widths = [stated[name][2] - stated[name][1] for name in ("precision", "recall")] if stated else []
        return [
            pairwise_f1(result.labels, steward.pairs.entities),
            *trust,
            *(steward.covered(result) + widths or [np.nan] * 4),
        ]

    def stages(seed: int) -> list[Matching]:
        return [*steward.rounds(_ROUNDS, seed=seed), labelled.matched(labels=steward.picked(seed), seed=seed)]

    return np.array([list(map(figures, stages(seed))) for seed in _SEEDS])


def show(header: list[str], rows: dict[str, np.ndarray]) -> None:
    print(table(header, ([name, *(f"{value:.3f}" for value in row)] for name, row in rows.items())), end="\n\n")


def plot(scores: np.ndarray, path: Path) -> None:
    """The `scores` are the array (sets, seeds, stages) of F1."""
    from matplotlib.figure import Figure

    figure, counts = Figure(figsize=(9, 6), layout="constrained"), ROUND * np.arange(_ROUNDS + 1)
    for axes, labelled, own in zip(figure.subplots(3, 4, sharex=True).flat, LABELLED, scores[..., :-1], strict=True):
        axes.fill_between(counts, own.min(axis=0), own.max(axis=0), alpha=0.25, label="lowest to highest seed")
        axes.plot(counts, own.mean(axis=0), marker="o", markersize=3, label="match")
        axes.axhline(labelled.best_tuned(), color="grey", linestyle="--", label="best peer, tuned on all labels")
        axes.set_title(labelled.name, fontsize=10)
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("labels")
    figure.supylabel("pairwise F1")
    figure.savefig(path, dpi=100)


def main() -> None:
    fitted, found = coefficients(), []
    for labelled in LABELLED:
        with mock.patch.object(confidence, "COEFFICIENTS", fitted[labelled.origin]):
            found.append(measured(labelled))
    figures, names = np.array(found), [labelled.name for labelled in LABELLED]
    scores, is_similarity = figures[..., _F1], [labelled.folder == "similarity" for labelled in LABELLED]
    worst = (scores[..., 1:] - scores[..., :1]).min(axis=(1, 2))
    rows = np.column_stack([scores.mean(axis=1), worst, figures[:, :, [0, _ROUNDS], _ERROR].mean(axis=1)])
    rows = np.column_stack([rows, figures[:, :, 0, _CAUGHT].mean(axis=1)])
    header = ["set", *_STAGES, "worst change", "error, no labels", f"error, {_STAGES[_ROUNDS]}", "in the lowest tenth"]
    means = {"mean": rows.mean(axis=0), "mean of `similarity`": rows[is_similarity].mean(axis=0)}
    show(header, dict(zip(names, rows, strict=True)) | means)
    show(["mean error", *map(str, _SEEDS)], dict(zip(_STAGES, figures[..., _ERROR].mean(axis=0).T, strict=True)))
    stated = np.concatenate([figures[..., _COVERED], figures[..., _WIDTH]], axis=-1)[:, :, 1:]
    rows = np.column_stack([np.isfinite(stated[..., 0]).mean(axis=(0, 1)), np.nanmean(stated, axis=(0, 1))])
    header = ["intervals", "stated", "hold the precision", "hold the recall", "width, precision", "width, recall"]
    show(header, dict(zip(_STAGES[1:], rows, strict=True)))
    Path("build/bench").mkdir(parents=True, exist_ok=True)
    plot(scores, Path("build/bench/labels.png"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
