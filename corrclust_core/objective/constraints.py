"""Hard rules: pairs that must be together or apart, and sources of which a cluster has at most one vertex.

Vertices that must be together become one node, and nodes that cannot be together repel each other by more than any move
can gain. Candidates that know nothing of this are repaired before they are priced.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.arrays import Bools, Int32s, Places
from corrclust_core.base.errors import InputError
from corrclust_core.base.sources import readable
from corrclust_core.config.links import Links
from corrclust_core.graphs.graph import Labels, from_edges
from corrclust_core.graphs.labels import by_first_member, singletons
from corrclust_core.graphs.matrices import sum_graphs
from corrclust_core.objective.contraction import contract
from corrclust_core.objective.problem import Problem


@dataclass(frozen=True)
class Constraints:
    """The rules among one run's vertices."""

    nodes: Labels
    """Each vertex's node, numbered in order of first vertex."""
    apart: Int32s
    """The array (pairs, 2) of nodes that must be apart. The pairs are distinct, with the lower node first."""
    absent: int
    """How many ids the pairs name and the graph lacks. Those still pass on a must-link."""
    judged: Int32s
    """The array (pairs, 4) of labels: two vertices, 1 if they are the same, and `read_judged`'s origin."""
    sources: Labels | None = None
    """Each vertex's source if that has no duplicates, and otherwise -1."""
    unsure: Int32s = field(default_factory=lambda: np.empty((0, 2), np.int32))
    """The array (pairs, 2) of vertices that a person could not judge, and should not be asked about again."""
    warnings: tuple[str, ...] = ()
    """What the summary must say of labels that have no force."""

    @classmethod
    def of(cls, links: Links | None, names: pa.LargeStringArray, sources: Labels | None) -> Constraints | None:
        """Gives the rules among the vertices of these `names`, or None if the job has no rules."""
        if sources is None:
            return cls.of_links(links, names) if links else None
        rules = cls.of_links(links, names) if links else cls.none(len(names))
        for vertex in _repeats(rules.nodes, sources)[:1] if links else ():
            twins = np.flatnonzero((rules.nodes == rules.nodes[vertex]) & (sources == sources[vertex]))
            one, other = readable(names.take(twins[:2])).to_pylist()
            raise InputError(
                f"--one-per-source contradicts the pairs that must be together: they join {one!r} and {other!r}. "
                "Remove such a pair, or leave that source out of --one-per-source."
            )
        return replace(rules, sources=sources)

    @classmethod
    def of_links(cls, links: Links, names: pa.LargeStringArray) -> Constraints:
        rows, count = pc.index_in(names, value_set=links.names).fill_null(-1).to_numpy(), len(links.names)
        nodes = by_first_member(
            np.where(rows < 0, count + singletons(len(rows)), np.append(links.groups, np.int32(0))[rows])
        )
        named, (node_of_group, vertex_of) = np.flatnonzero(rows >= 0), np.full((2, count), -1, np.int32)
        node_of_group[links.groups[rows[named]]], vertex_of[rows[named]] = nodes[named], named
        apart = np.unique(np.sort(node_of_group[links.groups[links.apart]], axis=1), axis=0)
        judged, unsure = np.hstack([vertex_of[links.judged[:, :2]], links.judged[:, 2:]]), vertex_of[links.unsure]
        is_lost = len(judged) > 0 and not (judged[:, :2] >= 0).any()
        warnings = (
            links.warnings + ("None of the ids of --labels is in the graph. Spell them as the pairs do.",) * is_lost
        )
        apart, judged, unsure = (pairs[(pairs[:, :2] >= 0).all(axis=1)] for pairs in (apart, judged, unsure))
        return cls(nodes, apart, count - len(named), judged, None, unsure, warnings)

    @classmethod
    def none(cls, vertices: int) -> Constraints:
        return cls(singletons(vertices), np.empty((0, 2), np.int32), 0, np.empty((0, 4), np.int32))

    def among(self, members: Bools) -> Constraints:
        """Keeps the rules among some vertices, which are renumbered in order."""
        nodes, numbers = by_first_member(self.nodes[members]), np.full(len(self.nodes), -1, np.int32)
        numbers[self.nodes[members]] = nodes
        apart, sources = numbers[self.apart], None if self.sources is None else self.sources[members]
        return Constraints(nodes, np.sort(apart[(apart >= 0).all(axis=1)], axis=1), 0, self.judged[:0], sources)

    def padded(self, count: int) -> Constraints:
        """Appends so many vertices, which no rule binds."""
        nodes = np.append(self.nodes, self.nodes.max(initial=-1) + 1 + singletons(count))
        sources = None if self.sources is None else np.append(self.sources, np.full(count, -1, np.int32))
        return replace(self, nodes=nodes, sources=sources)

    def with_pair(self, one: int, other: int, together: bool) -> Constraints | None:
        """Adds one hard link between two vertices, or gives None if the rules forbid it."""
        first, second = self.nodes[[one, other]]
        merged = by_first_member(np.where(singletons(len(self.nodes)) == second, first, singletons(len(self.nodes))))
        nodes, apart = (
            (merged[self.nodes], merged[self.apart])
            if together
            else (self.nodes, np.vstack([self.apart, [first, second]]))
        )
        if (apart[:, 0] == apart[:, 1]).any() or (self.sources is not None and len(_repeats(nodes, self.sources))):
            return None
        return replace(self, nodes=nodes, apart=np.unique(np.sort(apart, axis=1), axis=0))

    def of_nodes(self, labels: Labels) -> Labels:
        """A node takes the label of its first vertex."""
        return labels[np.unique(self.nodes, return_index=True)[1]]

    def repaired(self, labels: Labels) -> Labels:
        labels = by_first_member(self.of_nodes(labels))
        evicted = self.apart[labels[self.apart[:, 0]] == labels[self.apart[:, 1]], 1]
        if self.sources is not None:
            evicted = np.append(evicted, self.nodes[_repeats(labels[self.nodes], self.sources)])
        labels[evicted] = len(labels) + evicted
        return by_first_member(labels[self.nodes])

    def applied_to(self, problem: Problem) -> Problem:
        """Gives the problem among the nodes, in which no move that breaks a rule can gain."""
        problem = contract(self.with_sources(problem), self.nodes)
        repulsion = -more_than_any_gain(problem)
        walls = from_edges(len(problem.sizes), self.apart[:, 0], self.apart[:, 1])
        walls = walls._replace(weights=np.full(len(walls.neighbours), repulsion))
        return problem._replace(affinity=sum_graphs([problem.affinity, walls]))

    def with_sources(self, problem: Problem) -> Problem:
        return problem if self.sources is None else problem.surcharged(self.sources, more_than_any_gain(problem))


def more_than_any_gain(problem: Problem) -> float:
    return 4 * (float(np.abs(problem.affinity.all_weights()).sum(dtype=np.float64)) + 1000)


def _repeats(labels: Labels, sources: Labels) -> Places:
    """Finds the vertices that come after another of their source in their cluster."""
    repeated = sources >= 0
    repeated[np.unique(labels.astype(np.int64) << 32 | sources.astype(np.uint32), return_index=True)[1]] = False
    return np.flatnonzero(repeated)
