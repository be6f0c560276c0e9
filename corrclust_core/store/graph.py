"""A graph and its clusters in three tables, with totals that every change keeps up by difference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Float64s, Int32s, Int64s, Integers, Places, Words
from corrclust_core.base.hashing import GOLDEN
from corrclust_core.base.sources import MARK
from corrclust_core.base.threads import Threads
from corrclust_core.graphs.graph import Graph, offsets_of
from corrclust_core.graphs.labels import members_by_label
from corrclust_core.objective.pinned import PinnedModel, Ties, VertexRecords
from corrclust_core.sketch.directory import Directory, find_vertices
from corrclust_core.storage.segments import Records
from corrclust_core.storage.table import Table
from corrclust_core.store.pairs import Pairs
from corrclust_core.store.vertex_records import WIDTH, as_records, clusters_of, stored_vertices, unpacked

T = TypeVar("T")
Ids = Int64s

LISTED = 4096
"""A larger cluster has no list of members, which every move in or out would have to rewrite."""
_FIELDS = 3


class Clusters(NamedTuple):
    """What the table of clusters says of some of them. One that does not exist has a count of 0."""

    ids: Ids
    counts: Int64s
    dirty_weights: Float64s
    """The weight of the changes that have gone against it since it was last solved whole."""
    shares: Float64s
    """The sums of its members' `PinnedModel.shares`."""

    @classmethod
    def of(cls, heads: Words) -> Clusters:
        whole, real = heads.view(np.int64), heads.view(np.float64)
        return cls(whole[:, 0], whole[:, 1], real[:, 2], real[:, _FIELDS:])

    def records(self, owners: Integers, members: Words) -> Records:
        """`owners` has each member's place among these clusters, which are in order of key."""
        offsets, order = members_by_label(owners.astype(np.int32), len(self.ids))
        heads = np.column_stack([self.ids, self.counts, self.dirty_weights.view(np.int64), self.shares.view(np.int64)])
        keys = keys_of(self.ids)
        return Records.joining(keys, heads.view(np.uint64), Records(keys, offsets, members[order]), self.counts > 0)


def keys_of(ids: Ids) -> Words:
    return ids.astype(np.uint64) * GOLDEN


def in_key_order(ids: Ids) -> tuple[Ids, Places]:
    """Gives the distinct ids, and the place of each given one among them."""
    _, first, places = np.unique(keys_of(ids), return_index=True, return_inverse=True)
    return ids[first], places


def places_among(keys: Words, wanted: Words) -> Int32s:
    """Gives the place of each wanted key among the `keys`, or -1."""
    return find_vertices(Directory.of(keys), wanted) if len(keys) else np.full(len(wanted), -1, np.int32)


def counted(name: str, values: Integers) -> Counter[str]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter({f"{name} {value}": count for value, count in zip(distinct.tolist(), counts.tolist(), strict=True)})


@dataclass(frozen=True, eq=False)
class LiveGraph:
    """Vertices are known by their fingerprints, and are given in order of those."""

    vertex_records: Table
    rows: Table
    clusters: Table
    model: PinnedModel
    totals: Counter[str]

    @property
    def cost(self) -> float:
        return max(0.0, self.totals["cost"])

    @property
    def sources(self) -> Counter[str]:
        """The number of vertices of each source that has any."""
        return +Counter({source: self.totals[f"source {number}"] for number, source in enumerate(self.model.sources)})

    def some_name(self) -> pa.LargeStringArray:
        """Makes up a name that has a source if the graph's names do, and that is no vertex's."""
        return pa.array([MARK * 2 if self.model.sources != [""] else ""], pa.large_string())

    def records_of(self, keys: Words) -> VertexRecords:
        """The keys may come in any order."""
        return as_records(self.vertex_records.heads(keys, WIDTH))

    def names_of(self, keys: Words) -> pa.LargeStringArray:
        return unpacked(self.vertex_records.get(keys).parted(WIDTH)[1])

    def pairs_of(self, keys: Words) -> Pairs:
        return Pairs.of(self.rows.get(keys))

    def ties_of(self, keys: Words, pairs: Pairs, *versions: VertexRecords) -> list[Ties]:
        """Prices the `pairs` of these vertices, once for each version of their records."""
        places, rows = places_among(keys, pairs.neighbours), pairs.weighed(self.model)
        others = self.records_of(pairs.neighbours[places < 0])
        if self.model.is_by_places:
            outside = np.unique(pairs.neighbours[places < 0])
            rows = _agreed((keys, rows), (outside, self.pairs_of(outside).weighed(self.model)))
        return [self.model.ties(rows, own, places, others) for own in versions]

    def unpriced(self) -> LiveGraph:
        """Gives the graph in which a pair's affinity is its own weight, or under matching its log odds."""
        return replace(self, model=replace(self.model, calibration=None, resolution=0.0))

    def clusters_at(self, ids: Ids) -> Clusters:
        return Clusters.of(self.clusters.heads(keys_of(ids), self._width))._replace(ids=ids)

    def clusters_within(self, low: int, high: int) -> Clusters:
        return Clusters.of(self.clusters.within(low, high).parted(self._width)[0])

    def members_of(self, ids: Ids) -> tuple[Places, Words]:
        """Takes distinct ids, and gives the place of each member's cluster among them, and the member."""
        heads, lists = self.clusters.get(keys_of(ids)).parted(self._width)
        owners, members = np.repeat(np.arange(len(ids)), np.diff(lists.offsets)), lists.words
        if not len(large := np.flatnonzero(np.diff(lists.offsets) < Clusters.of(heads).counts)):
            return owners, members

        def search(records: VertexRecords, names: Records) -> tuple[Places, Words]:
            places = places_among(keys_of(ids[large]), keys_of(records["cluster"]))
            return large[places[places >= 0]], names.keys[places >= 0]

        found = zip((owners, members), *scan(self.vertex_records, search), strict=True)
        return np.concatenate(next(found)), np.concatenate(next(found))

    def listed_totals(self, records: VertexRecords, ties: Ties) -> Counter[str]:
        """Gives what the listed pairs at these vertices add to the totals."""
        totals = Counter[str]()
        totals["cost"] = ties.cost(np.ascontiguousarray(records["cluster"]))  # type: ignore[assignment]
        if self.model.sides is not None:
            totals.update(counted("inside", ties.sources[ties.sources == records["source"][ties.rows()]]))
        return totals

    def with_totals(self, added: Counter[str], removed: Counter[str]) -> LiveGraph:
        totals = self.totals.copy()
        totals.update(added)
        totals.subtract(removed)
        return replace(self, totals=Counter({name: total for name, total in totals.items() if total}))

    def moved(self, keys: Words, ids: Ids) -> LiveGraph:
        """Gives the graph with these vertices in these clusters."""
        if not len(keys):
            return self
        (heads, names), pairs = self.vertex_records.get(keys).parted(WIDTH), self.pairs_of(keys)
        before, after = as_records(heads), as_records(heads.copy())
        after["cluster"] = ids
        graph = replace(
            self.regrouped(keys, before, after), vertex_records=self.vertex_records.put(stored_vertices(after, names))
        )
        return graph.with_totals(*map(self.listed_totals, (after, before), self.ties_of(keys, pairs, after, before)))

    def regrouped(self, keys: Words, before: VertexRecords, after: VertexRecords) -> LiveGraph:
        """Updates the clusters, and the cost of their unlisted pairs, for a change in these vertices' records."""
        if not len(keys):
            return self
        records, signs = np.concatenate([before, after]), np.repeat([-1, 1], len(keys))
        present = clusters_of(records) >= 0
        records, signs, both = records[present], signs[present], np.tile(keys, 2)[present]
        (ids, places), shares = in_key_order(records["cluster"]), self.model.shares(records)
        old = self.clusters_at(ids)
        counts = old.counts + np.bincount(places, signs).astype(np.int64)
        sums = old.shares + np.column_stack([np.bincount(places, signs * column) for column in shares.T])
        new = Clusters(ids, counts, old.dirty_weights.copy(), sums * (counts > 0)[:, None])
        listed = np.flatnonzero(counts <= LISTED)
        owners, members = self.members_of(ids[listed])
        staying, joining = places_among(keys, members) < 0, (signs > 0) & (counts[places] <= LISTED)
        changed = new.records(
            np.append(listed[owners[staying]], places[joining]), np.append(members[staying], both[joining])
        )
        added = counted("size", counts[counts > 0])
        added["cost"] = self.model.rise(old.shares, new.shares, shares, signs)  # type: ignore[assignment]
        graph = replace(self, clusters=self.clusters.put(changed))
        return graph.with_totals(added, counted("size", old.counts[old.counts > 0]))

    def add_dirty_weight(self, ids: Ids, amounts: Float64s) -> LiveGraph:
        """Adds the amounts to the clusters' dirty weights, which stay at 0 or more."""
        if not len(ids):
            return self
        ids, places = in_key_order(ids)
        records = self.clusters.get(keys_of(ids))
        exist = np.diff(records.offsets) > 0
        dirty_weights, at = records.words.view(np.float64), records.offsets[:-1][exist] + 2
        dirty_weights[at] = np.maximum(0, dirty_weights[at] + np.bincount(places, amounts)[exist])
        offsets = offsets_of(np.diff(records.offsets)[exist])
        return replace(self, clusters=self.clusters.put(Records(records.keys[exist], offsets, records.words)))

    @property
    def _width(self) -> int:
        return _FIELDS + len(self.model.prices)


def _agreed(*sets: tuple[Words, Graph]) -> Graph:
    """Gives the first of these sets of keys and rows with the mean of the weights that a pair's two ends give it."""
    pairs = np.concatenate([keys[rows.rows()] ^ rows.neighbours for keys, rows in sets])
    weights, own = np.concatenate([rows.weights for _, rows in sets]), sets[0][1]
    pairs, present = np.unique(pairs, return_inverse=True)[1], ~np.isnan(weights)
    means = np.bincount(pairs, np.nan_to_num(weights)) / np.bincount(pairs, present).clip(1)
    return own._replace(weights=np.where(present, means[pairs], np.nan)[: len(own.weights)].astype(np.float32))


def scan(table: Table, task: Callable[[VertexRecords, Records], T], threads: Threads = Threads()) -> list[T]:
    """Calls the task on runs of all the records and their packed names, in order of rank."""

    def read(span: tuple[int, int]) -> T:
        heads, names = table.within(*span).parted(WIDTH)
        return task(as_records(heads), names)

    return threads.map(read, table.ranges())
