"""Reads the hard links and the labels of a run, and finds those that contradict each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.arrays import Bools, Int32s
from corrclust_core.base.buffers import arrow, flags
from corrclust_core.base.errors import InputError
from corrclust_core.base.options import Options, labels_of
from corrclust_core.base.sources import has_sources, numbered_sources, readable
from corrclust_core.config.exclusion import Exclusion, exclusion_of
from corrclust_core.files.filesystem import Files
from corrclust_core.formats.adapters import names_of
from corrclust_core.formats.columns.escaping import unescaped
from corrclust_core.formats.columns.ids import spelled_as_in
from corrclust_core.formats.frames import as_input
from corrclust_core.formats.judged import UNSURE, read_judged
from corrclust_core.formats.side_tables import read_pairs
from corrclust_core.graphs.disjoint_set import components
from corrclust_core.graphs.graph import Graph, Labels, from_edges

_MOST_NAMED = 5


@dataclass(frozen=True)
class Links:
    """The hard links and labels, with their ends numbered by their place in `names`."""

    names: pa.LargeStringArray
    groups: Labels
    """Ids that must be together have the same group."""
    apart: Int32s
    """The array (pairs, 2) of ids that must be apart."""
    judged: Int32s
    """The array (pairs, 4) of the last verdict on each pair: two ids, 1 if the same, and `read_judged`'s origin."""
    unsure: Int32s
    """The array (pairs, 2) of ids whose last label is "unsure"."""
    warnings: tuple[str, ...]
    """These name labels by their place and never by their ids, which may be erased later."""


@dataclass(frozen=True)
class GivenLinks:
    """The hard links and labels as the user wrote them. How their ids are spelled depends on the graph."""

    columns: list[tuple[str, Any]]
    """A flag and a column of ids, for each end of the must-links, then of the cannot-links, then of the labels."""
    labels: pa.Table
    """The other columns of `read_judged`."""
    one_per_source: bool | Collection[str]
    exclusion: Exclusion | None

    @classmethod
    def read(cls, options: Options, files: Files) -> GivenLinks | None:
        if options.must_link is None and options.cannot_link is None and options.labels is None:
            return None
        given = {"--must-link": _ends(options.must_link, files), "--cannot-link": _ends(options.cannot_link, files)}
        labels = read_judged([as_input(one) for one in labels_of(options)], files)
        given["--labels"] = [labels[end].combine_chunks() for end in ("src", "dst")]
        columns = [(flag, column) for flag, columns in given.items() for column in columns]
        return cls(columns, labels.drop_columns(["src", "dst"]), options.one_per_source, exclusion_of(options, files))

    def spelled(self, names: pa.LargeStringArray | None = None) -> Links:
        """Spells the ids as a graph's `names` do, drops the pairs of excluded ids, and refuses contradictions."""
        ends, labels = self._standing(names)
        coded = pa.concat_arrays(ends).dictionary_encode()
        parts = np.split(coded.indices.to_numpy(), np.cumsum([2 * len(column) for column in ends[:4:2]]))
        must, cannot, pairs = (part.reshape(2, -1).T for part in parts)
        ids, verdicts = coded.dictionary, labels["verdict"].to_numpy()
        same, apart = verdicts == 1, np.vstack([cannot, pairs[verdicts == 0]])
        groups = components(graph := _graph(len(ids), must, pairs[same]))
        if len(clashes := np.flatnonzero(groups[apart[:, 0]] == groups[apart[:, 1]])):
            places = labels["place"].to_numpy(False)
            joining = dict(zip(map(frozenset, pairs[same].tolist()), places[same], strict=True))
            parting = ["--cannot-link"] * len(cannot) + places[verdicts == 0].tolist()
            named = [_clash(graph, ids, apart[row], parting[row], joining) for row in clashes[:_MOST_NAMED]]
            raise _contradiction(_some(named, len(clashes)), len(labels) > 0)
        warnings: tuple[str, ...] = ()
        if names is not None and self.one_per_source and has_sources(names):
            overruled = _overruled(groups, must, pairs, same, self._exclusive_sources(ids, names))
            if count := int(overruled.sum()):
                groups = components(_graph(len(ids), must, pairs[same & ~overruled]))
                warnings = (
                    f"{count:,} labels that say yes would join two records of one source, so --one-per-source and the "
                    f"later labels overrule them: {_some(labels['place'].filter(overruled).to_pylist(), count)}. "
                    "If that source has many duplicates, leave it out of --one-per-source.",
                )
        judged = np.column_stack([pairs, same, labels["origin"].to_numpy()]).astype(np.int32)
        return Links(ids, groups, apart, judged[verdicts != UNSURE], pairs[verdicts == UNSURE], warnings)

    def _standing(self, names: pa.LargeStringArray | None) -> tuple[list[pa.Array], pa.Table]:
        """The spelled `columns` and the `labels`, without excluded ids and without labels that later ones replace."""
        sourced, ends = names is not None and has_sources(names), []
        for flag, column in self.columns:
            column = names_of(column, sourced) if isinstance(column, list) else column
            ends.append(column.cast(pa.large_string()) if names is None else spelled_as_in(names, column, flag))
        kept = [np.ones(len(column), bool) for column in ends[::2]]
        pairs = np.sort(pa.concat_arrays(ends[4:]).dictionary_encode().indices.to_numpy().reshape(2, -1).T, axis=1)
        kept[2] = np.isin(np.arange(len(pairs))[::-1], np.unique(pairs[::-1], axis=0, return_index=True)[1])
        for place, column in enumerate(ends if self.exclusion else ()):
            kept[place // 2] &= ~self._excluded(column, names)
        ends = [column.filter(arrow(kept[place // 2])) for place, column in enumerate(ends)]
        return ends, self.labels.filter(arrow(kept[2]))

    def _excluded(self, ids: pa.Array, names: pa.LargeStringArray | None) -> Bools:
        assert self.exclusion
        gone, plain = self.exclusion.covers_ids(ids), unescaped(ids)
        if names is None or plain.equals(ids):
            return gone
        return gone | (self.exclusion.covers_ids(plain) & ~flags(pc.is_in(ids, value_set=names)))

    def _exclusive_sources(self, ids: pa.Array, names: pa.LargeStringArray) -> Labels:
        """Each id's source if that has no duplicates, and otherwise -1. It does not matter if the graph lacks it."""
        (numbers, sources), rule = numbered_sources(ids), self.one_per_source
        is_ruled = np.array([rule if isinstance(rule, bool) else source in rule for source in sources])
        is_known = np.array(list(map(bool, sources)))[numbers] | flags(pc.is_in(ids, value_set=names))
        return np.where(is_ruled[numbers] & is_known, numbers, np.int32(-1))


def _graph(count: int, *pairs: Int32s) -> Graph:
    return from_edges(count, *np.vstack(pairs).T)


def _overruled(groups: Labels, must: Int32s, pairs: Int32s, same: Bools, sources: Labels) -> Bools:
    """Which of the `same` pairs would join two ids of one source, after the must-links and the later pairs."""
    held, counts = np.unique(np.column_stack([groups, sources])[sources >= 0], axis=0, return_counts=True)
    disputed = np.flatnonzero(same & np.isin(groups[pairs[:, 0]], held[counts > 1, 0]))
    nodes, overruled = components(_graph(len(groups), must)), np.zeros(len(pairs), bool)
    inside, parents = defaultdict[int, set[int]](set), dict[int, int]()
    for member in np.flatnonzero((sources >= 0) & np.isin(nodes, nodes[pairs[disputed]])):
        inside[nodes[member]].add(sources[member])

    def root(node: int) -> int:
        while node in parents:
            node = parents[node]
        return node

    for row in disputed[::-1]:
        one, other = map(root, nodes[pairs[row]])
        if one != other and inside[one] & inside[other]:
            overruled[row] = True
        elif one != other:
            inside[one] |= inside[other]
            parents[other] = one
    return overruled


def _ends(given: Any, files: Files) -> list[Any]:
    if given is None or isinstance(given, tuple):
        return [[pair[end] for pair in given or ()] for end in (0, 1)]
    return list(read_pairs(as_input(given), files=files))


def _some(named: list[str], count: int) -> str:
    return "; ".join(named[:_MOST_NAMED]) + (f"; and {count - _MOST_NAMED} more" if count > _MOST_NAMED else "")


def _contradiction(named: str, has_labels: bool) -> InputError:
    if not has_labels:
        return InputError(f"--cannot-link contradicts --must-link: {named}. Remove a pair from each.")
    return InputError(
        f"--labels contradict each other or the hard links: {named}. Correct one of each, or add a later label for it."
    )


def _clash(together: Graph, names: pa.Array, pair: Int32s, parting: str, joining: dict[frozenset[int], str]) -> str:
    """Names a shortest chain between two ids that must be apart, and the place of each label that takes part."""
    one, other = pair.tolist()
    before, queue = {other: other}, [other]
    for vertex in queue:
        if vertex == one:
            break
        for neighbour in together.neighbours[together.offsets[vertex] : together.offsets[vertex + 1]].tolist():
            if neighbour not in before:
                before[neighbour] = vertex
                queue.append(neighbour)
    chain = [one]
    while chain[-1] != other:
        chain.append(before[chain[-1]])
    shown = [repr(name) for name in readable(names.take(chain)).to_pylist()]
    steps = shown if len(shown) < 12 else [*shown[:5], "...", *shown[-5:]]
    found = f"{shown[0]} and {shown[-1]} are joined by {' - '.join(steps)}"
    found = f"{shown[0]} cannot be apart from itself" if one == other else found
    places = [joining.get(frozenset(step), "--must-link") for step in pairwise(chain)]
    said = [*(f"yes in {place}" for place in dict.fromkeys(places)), f"no in {parting}"]
    is_labelled = not {*places, parting} <= {"--must-link", "--cannot-link"}
    return f"{found} ({'; '.join(said)})" if is_labelled else found
