"""One cost for every model: weighted disagreements, plus the resolution λ for each unlisted pair inside a cluster.

For the complete model this is the sum over clusters of [cut(C) + |C|(|C| - 1)/2 - deg(C)/2]. The paper halves cut(C)
there, which counts only the dissimilar pairs inside clusters and scores all-singletons 0.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.jit import kernel, uint32
from corrclust_core.base.threads import Threads
from corrclust_core.graphs.graph import Graph, Labels, row_of, weight_at
from corrclust_core.graphs.matrices import as_graph, as_matrix

NO_SIDES: Labels = np.empty(0, np.int32)

Weighing = Sequence[tuple[Graph, NDArray[np.float32] | None]]
"""For each kind of edge, its strengths and how many edges each entry stands for (None: itself)."""


@dataclass(frozen=True)
class Objective:
    """cost = apart + scale * (penalty * pairs inside clusters - affinity inside clusters)."""

    affinity: Graph
    penalty: float
    scale: float
    """Lets an unweighted graph go without an array of weights."""
    apart: float
    """The cost of leaving every vertex alone."""
    sides: Labels = field(default_factory=lambda: NO_SIDES)
    """Two vertices of one side are never listed, and pay no penalty. -1 is no side. Empty where there are none."""
    sizes: NDArray[np.float32] | None = None
    """A pair pays the penalty times the sizes of its ends. None: they are all 1."""

    @classmethod
    def of(
        cls, layers: Weighing, resolution: float, sides: Labels = NO_SIDES, sizes: NDArray[np.float32] | None = None
    ) -> Objective:
        if len(layers) == 1 and not len(layers[0][0].weights) and sizes is None:
            graph, multiples = layers[0]
            graph = graph if multiples is None else graph.reweigh(multiples)
            return cls(graph, resolution / (1 + resolution), 1 + resolution, float(graph.degrees().sum()) / 2, sides)
        if len(layers) == 1 and layers[0][1] is None:
            graph, strengths = layers[0][0], layers[0][0].all_weights()
            prices = np.float32(resolution) * (1 if sizes is None else sizes[graph.rows()] * sizes[graph.neighbours])
            apart = float(strengths.sum(dtype=np.float64, where=strengths > 0)) / 2
            return cls(graph.reweigh(strengths + prices), resolution, 1.0, apart, sides, sizes)
        listed = [graph.reweigh(np.ones(len(graph.neighbours)) if m is None else m) for graph, m in layers]
        if sizes is not None:
            listed = [graph.reweigh(graph.weights * sizes[graph.rows()] * sizes[graph.neighbours]) for graph in listed]
        signed = [graph.reweigh(graph.all_weights() * (1 if m is None else m)) for graph, m in layers]
        apart = sum(float(np.maximum(graph.weights, 0).sum(dtype=np.float64)) for graph in signed) / 2
        columns = 1 + max(int(graph.neighbours.max(initial=0)) for graph, _ in layers)
        matrix = functools.partial(as_matrix, columns=columns)
        # A pair that is listed with both signs is still only one listed pair.
        once = functools.reduce(lambda a, b: a.maximum(b), map(matrix, listed)) * np.float32(resolution)
        return cls(as_graph(sum(map(matrix, signed), once)), resolution, 1.0, apart, sides, sizes)

    def cost(self, labels: Labels, threads: Threads = Threads()) -> float:
        pairs = priced_pairs(labels, self.sides, self.sizes)
        inside = threads.over_rows(lambda a, b: _weight_inside(self.affinity, labels, a, b), self.affinity.offsets)
        return round(self.apart + self.scale * (self.penalty * pairs - math.fsum(inside) / 2), 6)


def sides_among(sources: Labels, linked_inside: NDArray[np.int32]) -> Labels:
    """A source is a side unless some pair inside it is listed."""
    return np.where(np.isin(sources, linked_inside), np.int32(-1), sources)


def share_a_side(sides: Labels, one: NDArray[np.integer], other: NDArray[np.integer]) -> NDArray[np.bool_] | np.bool_:
    return (sides[one] == sides[other]) & (sides[one] >= 0) if len(sides) else np.False_


def priced_pairs(labels: Labels, sides: Labels = NO_SIDES, sizes: NDArray[np.float32] | None = None) -> float:
    """The pairs inside clusters, less those whose ends share a side. Each counts as the product of its ends' sizes."""
    pairs = _pairs(labels, sizes)
    if len(sides):
        groups = np.unique((labels.astype(np.int64) << 32 | sides)[sides >= 0], return_inverse=True)[1]
        pairs -= _pairs(groups, None if sizes is None else sizes[sides >= 0])
    return pairs


def _pairs(labels: NDArray[np.integer], sizes: NDArray[np.float32] | None) -> float:
    masses = np.bincount(labels, sizes)
    return (np.sum(masses**2) - (len(labels) if sizes is None else np.sum(sizes.astype(np.float64) ** 2))).item() / 2


@kernel
def _weight_inside(graph: Graph, labels: Labels, first: int, last: int) -> float:
    total = 0.0
    for vertex in range(first, last):
        own = labels[vertex]
        if len(graph.weights):
            for entry in row_of(graph, vertex):
                total += weight_at(graph, entry) * (labels[uint32(graph.neighbours[entry])] == own)
        else:
            together = 0
            for entry in row_of(graph, vertex):
                together += labels[uint32(graph.neighbours[entry])] == own
            total += together
    return total
