"""Clusters a sample under each calibration that may be right, and lets the labels choose among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corrclust_core.base.arrays import Bools, Int32s
from corrclust_core.base.hashing import derive_seed
from corrclust_core.base.threads import Threads
from corrclust_core.config.resolve import Config
from corrclust_core.graphs.graph import Graph, Labels
from corrclust_core.graphs.labels import well_placed
from corrclust_core.objective.calibration.choosing import GUESS, alternatives
from corrclust_core.objective.calibration.settings import Calibration
from corrclust_core.objective.labels.evidence import Evidence
from corrclust_core.objective.labels.pairs import keys_of
from corrclust_core.objective.labels.sample import Sample
from corrclust_core.objective.model import CostModel
from corrclust_core.objective.problem import Problem

QuickSolver = Callable[[Problem], Labels]

_FEW_PAIRS, _QUESTIONS, _ENOUGH_LABELS, _MOST_LABELS = 100, 134, 30, 4000
_CAUTION, _CAUTION_WITHOUT_LIST = 1.8, 2.2
"""Other labels than the list's seldom fall where the trials differ, so that a few lucky ones could decide."""
_NOISE = 0.25
"""Steadiness is tried by adding noise to the log odds, with this share of their standard deviation."""
_MOST_SHAKES, _SHAKEN_ENTRIES = 8, 150_000
USUAL_UNSTEADINESS, _PRIOR_RECORDS, _UNSTEADY = 0.01, 50, 0.1
_ROUGH = (
    "The confidence is only a rough guide here, since the scores leave much in doubt. Label the first 50 rows of "
    "--review and pass them as --labels, and it is fitted to them."
)


@dataclass(frozen=True)
class Study:
    sample: Sample
    trials: Labels
    """The array (trials, vertices of the sample). The first has the calibration that was read off the pairs."""
    unsteadiness: float
    """The share of the matched records that lose their place when the scores are shaken a little."""
    judged: Int32s
    """The latest labels, by vertex of the sample."""
    fair: Bools
    """Which of them say something of other pairs."""
    seed: int
    chosen: int
    calibration: Calibration
    problem: Problem
    """The sample under that calibration."""
    questions: Int32s
    """The array (pairs, 2) of the sample's vertices that a person should judge next, in that order.

    The higher vertex is first, and in the review list's other rows the lower one. So a label shows how its pair was
    picked, in a file that has just the columns that a review list has always had.
    """

    @classmethod
    def of(
        cls,
        sample: Sample,
        model: CostModel,
        config: Config,
        solver: QuickSolver,
        judged: Int32s,
        unsure: Int32s,
        kept: Calibration | None = None,
    ) -> Study | None:
        """The `model` has the calibration that stands without labels, and `kept` is that of the period before.

        The pairs are given by rank. There is no study of a job that is too small to learn anything from.
        """
        judged = judged[judged[:, 0] != judged[:, 1]][-_MOST_LABELS:]
        if (own := model.calibration) is None or len(sample.listing.own_odds) < (1 if len(judged) else 2 * _FEW_PAIRS):
            return None
        sample = sample.reduced(judged)
        judged, listing = sample.among(judged), sample.listing
        if not len(listing.own_odds):
            return None
        before = [kept] if kept and kept.labels and len(judged) else []
        calibrations = [own, *before, *alternatives(listing, own, config, sample.sources)]
        jobs = [(each, listing.odds) for each in calibrations] + [(own, odds) for odds in _shaken(listing.odds)]
        found = Threads.for_workers(1 if config.memory else config.workers).map(
            lambda job: solver(sample.problem(job[0], model, config, job[1])), jobs
        )
        trials = np.array(found[: len(calibrations)])
        unsteadiness = _unsteadiness(trials[0], found[len(calibrations) :], sample)
        random = np.random.default_rng(derive_seed(config.seed, "study", len(judged)))

        origins = judged[:, 3]
        are_questions = (origins > 0) & (judged[:, 0] > judged[:, 1])

        def chosen_by(evidence: Evidence) -> int:
            if not evidence.fair.any() or config.threshold is not None:
                return 0
            standing = 1 if before and np.mean(evidence.scores[:, 1] - evidence.scores[:, 0]) > 0 else 0
            return evidence.best(standing, _CAUTION if are_questions.any() else _CAUTION_WITHOUT_LIST)

        evidence = Evidence.of(listing, trials, unsteadiness, judged, are_questions, random)
        files, trial = np.unique(origins[origins <= 0]), chosen_by(evidence)
        if samples := [file for file in files if not evidence.are_complaints(origins == file, trial)]:
            evidence = replace(evidence, fair=evidence.fair | np.isin(origins, samples))
        chosen, ends, fair = chosen_by(evidence), evidence.pairs.ends, evidence.fair
        allowed = sample.has_row[ends].all(axis=1) & ~np.isin(keys_of(ends), keys_of(sample.among(unsure)))
        questions = ends[evidence.questions(allowed, _QUESTIONS), ::-1]
        calibration = own if config.settings else _explained(calibrations[chosen], own, int(fair.sum()), unsteadiness)
        problem = sample.problem(calibration, model, config)
        return cls(sample, trials, unsteadiness, judged, fair, config.seed, chosen, calibration, problem, questions)

    @property
    def notes(self) -> list[str]:
        """Says why some labels count for no more than their own pairs."""
        if complaints := np.count_nonzero(~self.fair & (self.judged[:, 3] <= 0)):
            why = f"{complaints:,} labels that are not from --review are too one-sided to be a sample"
        elif len(self.fair) and not self.fair.any():
            why = "The labels are all on decisions that were picked for being doubtful"
        else:
            return []
        return [f"{why}, so they mend their own pairs only. To check the threshold, label the first rows of --review."]


def _shaken(odds: Graph) -> list[Graph]:
    """A small sample is shaken several times, or chance would rule."""
    times = min(_MOST_SHAKES, 1 + _SHAKEN_ENTRIES // len(odds.neighbours))
    pairs = np.unique(keys_of(np.column_stack([odds.rows(), odds.neighbours])), return_inverse=True)[1]
    noise = np.random.default_rng(0).normal(0, _NOISE * odds.weights.std(dtype=np.float64), (times, len(pairs)))
    return [odds._replace(weights=(odds.weights + each[pairs]).astype(np.float32)) for each in noise]


def _unsteadiness(before: Labels, shaken: list[Labels], sample: Sample) -> float:
    counted = sample.weights() * (np.bincount(before)[before] > 1)
    moved = np.mean([counted @ ~well_placed(after, before) for after in shaken])
    return float((moved + _PRIOR_RECORDS * USUAL_UNSTEADINESS) / (counted.sum() + _PRIOR_RECORDS))


def _explained(chosen: Calibration, own: Calibration, labels: int, unsteadiness: float) -> Calibration:
    """Gives the reasons for the choice, and says where the confidence cannot be trusted."""
    warnings = [] if labels >= _ENOUGH_LABELS or chosen is not own else own.warnings
    warnings = warnings + [_ROUGH] * (labels < _ENOUGH_LABELS and (GUESS in warnings or unsteadiness > _UNSTEADY))
    if chosen is own:
        return replace(own, warnings=warnings)
    moved = f"{labels:,} labels moved it from {own.threshold}, where {own.reasons['threshold']}"
    reasons = chosen.reasons | {"threshold": own.reasons["threshold"] if chosen.threshold == own.threshold else moved}
    return replace(chosen, reasons=reasons, warnings=warnings, labels=labels)
