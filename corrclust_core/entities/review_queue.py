"""The decisions that are most worth a person's time, as a list of pairs and as the report's pictures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Bools, Float64s, Int32s, Int64s, Integers, Places
from corrclust_core.base.sources import as_columns
from corrclust_core.entities.confidence import Census, confidence
from corrclust_core.graphs.disjoint_set import components
from corrclust_core.graphs.graph import Graph, Labels
from corrclust_core.objective.calibration.settings import Calibration
from corrclust_core.objective.constraints import Constraints
from corrclust_core.objective.instance import Instance
from corrclust_core.objective.strengths import probability

LISTED = 200
PICTURES, _PICTURED_RECORDS = 12, 10
_LEAST_SURPRISE = 0.05
"""Even a decision that follows the score may be wrong."""


@dataclass(frozen=True)
class Decisions:
    calibration: Calibration
    odds: Graph
    names: pa.LargeStringArray
    labels: Labels
    ids: Int64s
    """What the output calls each record's cluster."""
    confidence: Float64s
    judged: Int32s
    census: Census

    @classmethod
    def of(cls, instance: Instance, labels: Labels, ids: Int64s, census: Census | None = None) -> Decisions:
        assert instance.model.calibration is not None and instance.odds is not None
        judged, names = (instance.constraints or Constraints.none(0)).judged, instance.graph.vertices.names
        census = census or Census.of(labels)
        chances = confidence(instance, labels, census)
        return cls(instance.model.calibration, instance.odds, names, labels, ids, chances, judged, census)

    def queue(self, most: int = LISTED) -> tuple[Places, Float64s]:
        """Picks entries of `odds` to review, with their worth: one for each unlabelled cluster or pair of clusters.

        A pair is worth more the less sure its records are, the more its score goes against the decision, and the more
        records a different verdict could move.
        """
        odds, labels, sizes = self.odds, self.labels, np.bincount(self.labels)
        entries = np.flatnonzero((rows := odds.rows()) < odds.neighbours)
        one, other = rows[entries], odds.neighbours[entries]
        same = probability(self.calibration.margins(odds.weights[entries]))
        surprise = np.where(labels[one] == labels[other], 1 - same, same) + _LEAST_SURPRISE
        unsure = 1 - np.minimum(self.confidence[one], self.confidence[other])
        worth = surprise * unsure * (sizes[labels[one]] * sizes[labels[other]]) ** 0.25
        order = np.argsort(-worth, kind="stable")
        keys = self._clusters_of(one, other)[order]
        first = np.sort(np.unique(keys, return_index=True)[1])
        first = first[~np.isin(keys[first], self._clusters_of(self.judged[:, 0], self.judged[:, 1]))]
        return entries[order[first[:most]]], worth[order[first[:most]]]

    def _clusters_of(self, one: Int32s, other: Int32s) -> Int64s:
        one, other = self.labels[one], self.labels[other]
        return np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)

    def _ends(self, entries: Places) -> tuple[Places, Int32s]:
        return np.searchsorted(self.odds.offsets, entries, "right") - 1, self.odds.neighbours[entries]

    def pairs(self, entries: Places) -> tuple[Places, Int32s, Float64s, Bools]:
        """Gives the picks' two ends, their log odds or NaN, and whether each is a question about the settings."""
        return *self._ends(entries), self.odds.weights[entries].astype(np.float64), np.zeros(len(entries), bool)

    def table(self, entries: Places) -> pa.Table:
        one, other, odds, _ = self.pairs(entries)
        return review_table(*as_columns(self.names), one, other, odds, self.labels[one] == self.labels[other])

    def pictures(self, entries: Places) -> dict[int, dict[str, Any]]:
        """The records around the first few pairs to review, beside the connected components at the same threshold.

        A picture's key is the place of its entry.
        """
        odds, found, drawn = self.odds, dict[int, dict[str, Any]](), set[int]()
        chained = components(odds.select(odds.weights > self.calibration.cut))
        for place, pair in enumerate(np.column_stack(self._ends(entries)).tolist()):
            if len(found) < PICTURES and drawn.isdisjoint(self.labels[pair].tolist()):
                shown = self._around(pair)
                drawn |= set(self.labels[shown].tolist())
                fused = np.isin(chained, chained[pair])
                found[place] = {
                    "names": self.names.take(shown).to_pylist(),
                    "pair": [shown.index(vertex) for vertex in pair],
                    "clusters": self.ids[shown].tolist(),
                    "sizes": np.bincount(self.labels)[self.labels[shown]].tolist(),
                    "confidence": self.confidence[shown].tolist(),
                    "components": np.unique(chained[shown], return_inverse=True)[1].tolist(),
                    "fused": [int(fused.sum()), len(np.unique(chained[pair])), len(np.unique(self.labels[fused]))],
                    "links": self._links(shown),
                }
        return found

    def _row(self, vertex: int) -> list[tuple[int, float]]:
        row = slice(*self.odds.offsets[vertex : vertex + 2])
        return list(zip(self.odds.neighbours[row].tolist(), self.odds.weights[row].tolist(), strict=True))

    def _around(self, pair: list[int]) -> list[int]:
        """Gathers records along links above the threshold, in turns so that neither entity crowds out the other."""
        shown, cut = list(pair), self.calibration.cut
        while len(shown) < _PICTURED_RECORDS:
            before = len(shown)
            for vertex in shown[:before]:
                onward = [(odds, other) for other, odds in self._row(vertex) if odds > cut and other not in shown]
                shown += [max(onward)[1]] if onward and len(shown) < _PICTURED_RECORDS else []
            if len(shown) == before:
                break
        return sorted(shown, key=lambda vertex: self.labels[vertex])

    def _links(self, shown: list[int]) -> list[list[Any]]:
        """Gives each link as two places, its score, and whether that is above the threshold."""
        return [
            [place, shown.index(other), round(float(probability(odds)), 4), odds > self.calibration.cut]
            for place, vertex in enumerate(shown)
            for other, odds in self._row(vertex)
            if other in shown[:place]
        ]


def review_table(
    sources: pa.Array | None, ids: pa.Array, one: Integers, other: Integers, odds: Float64s, together: Bools
) -> pa.Table:
    """Lays out pairs of places among the `ids` for a reviewer. A pair whose log odds are NaN gets no score."""
    columns = dict[str, Any]()
    for role, ends in (("src", one), ("dst", other)):
        columns |= {} if sources is None else {f"{role}_source": sources.take(ends).cast(pa.string())}
        columns[role] = ids.take(ends).cast(pa.string())
    columns["score"] = pa.array(np.round(probability(odds), 6), mask=np.isnan(odds))
    columns["decision"] = pa.array(np.where(together, "together", "apart"), pa.string())
    return pa.table(columns | {"label": pa.nulls(len(odds), pa.string())})
