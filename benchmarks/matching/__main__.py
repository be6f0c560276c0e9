"""Prints the tables of docs/benchmarks.md."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.matching.generated import SHAPES, Pairs, many_sources
from benchmarks.matching.labelled import LABELLED
from benchmarks.matching.peers import average_linkage, best_links, components
from benchmarks.matching.scores import pairwise_f1
from benchmarks.matching.searched import ALL_TRUE, bridged, linked_neighbours, noisy_neighbours
from benchmarks.measure import table

_PEERS, _THRESHOLD = ("components", "best links", "average linkage"), 0.5
_ENTITIES, _SEED = 1500, 1


def peers_f1(pairs: Pairs) -> list[float]:
    """Best links need sources without duplicates."""
    methods = components, None if pairs.sources is None else best_links, average_linkage
    return [pairwise_f1(method(pairs, _THRESHOLD), pairs.entities) if method else np.nan for method in methods]


def match_f1(pairs: Pairs) -> float:
    return pairwise_f1(pairs.matched().labels, pairs.entities)


def show(header: Sequence[str], rows: dict[str, list[float]]) -> None:
    cells = ([name, *("" if np.isnan(value) else f"{value:.3f}" for value in row)] for name, row in rows.items())
    print(table(header, cells), end="\n\n", flush=True)


def means(rows: dict[str, list[float]]) -> Iterator[tuple[str, list[float]]]:
    """For each kind of matcher and each folder of sets. A method that some of the sets cannot use has no mean."""
    groups = [(labelled.matcher, labelled.name) for labelled in LABELLED]
    groups += [(f"all of `{labelled.folder}`", labelled.name) for labelled in LABELLED]
    for group in dict(groups):
        members = [rows[name] for its_group, name in groups if its_group == group]
        yield f"{group} ({len(members)})", np.mean(members, axis=0).tolist()


def labelled_sets() -> None:
    rows = {}
    for labelled in LABELLED:
        pairs, result = labelled.pairs(), labelled.matched()
        rows[labelled.name] = [*peers_f1(pairs), labelled.best_tuned(), pairwise_f1(result.labels, pairs.entities)]
    show(["pairwise F1", *_PEERS, "best tuned peer", "match"], rows)
    show(["mean F1 (sets)", *_PEERS, "best tuned peer", "match"], dict(means(rows)))


def invented_matchers() -> None:
    jobs = {name: shape(_ENTITIES, _SEED) for name, shape in SHAPES.items()} | {
        "100 sources": many_sources(_ENTITIES, _SEED, largest=8),
        "nearest neighbours": noisy_neighbours(_ENTITIES, _SEED),
        "nearest neighbours, two sources": linked_neighbours(_ENTITIES, _SEED),
    }
    show(["invented matcher", *_PEERS, "match"], {name: [*peers_f1(job), match_f1(job)] for name, job in jobs.items()})


def near_duplicates() -> None:
    """Components take every listed pair here, whatever its score."""

    def both(pairs: Pairs) -> list[float]:
        return [pairwise_f1(components(pairs, 0), pairs.entities), match_f1(pairs)]

    jobs = {name: job(_ENTITIES, _SEED) for name, job in ALL_TRUE.items()}
    rows = {name: both(job) + both(bridged(job, _SEED)) for name, job in jobs.items()}
    show(["all pairs true", "components", "match", "components, with bridges", "match, with bridges"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*There is no score")
    labelled_sets()
    invented_matchers()
    near_duplicates()
