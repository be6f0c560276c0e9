"""How far a clustering agrees with the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Int64s, Integers
from corrclust_core.formats.columns.ids import spelled_as_in
from corrclust_core.formats.side_tables import labels_at


@dataclass(frozen=True)
class Agreement:
    """Scores the clusters among the vertices that the truth covers. A share of no pairs is 1."""

    truth_vertices: int
    precision: float
    recall: float
    f1: float
    adjusted_rand_index: float
    b_cubed_precision: float
    """The mean, over the vertices, of the share of a vertex's cluster that is in its true cluster."""
    b_cubed_recall: float
    """The mean share of a vertex's true cluster that is in its cluster."""
    b_cubed_f1: float


def agreement(vertices: pa.Array, clusters: pa.Array, true_vertices: pa.Array, true_clusters: pa.Array) -> Agreement:
    """A vertex of the truth that the clustering lacks counts as a cluster of its own."""
    true_vertices = spelled_as_in(vertices, true_vertices, "--truth")
    found, _ = labels_at(true_vertices, vertices, clusters)
    true = true_clusters.dictionary_encode().indices.to_numpy()
    sizes = [_sizes(labels) for labels in (found.astype(np.int64) << 32 | true, found, true)]
    both, claimed, real = (int(np.sum(each - 1)) // 2 for each in sizes)
    precision, recall = (float(np.mean(sizes[0] / each)) if len(true) else 1.0 for each in sizes[1:])
    every = len(true) * (len(true) - 1) // 2
    # In Python's integers: these products outgrow 64 bits from about 80,000 vertices on.
    above_chance, room = 2 * (both * every - claimed * real), (claimed + real) * every - 2 * claimed * real
    shares = (both, claimed), (both, real), (2 * both, claimed + real), (above_chance, room)
    scores = [part / whole if whole else 1.0 for part, whole in shares]
    scores += [precision, recall, 2 * precision * recall / (precision + recall)]
    return Agreement(len(true), *scores)


def _sizes(labels: Integers) -> Int64s:
    """Gives the size of each vertex's cluster."""
    _, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return sizes[places]
