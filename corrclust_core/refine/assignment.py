"""A move for sources without duplicates: all nodes of one source leave their clusters, and return in the best way.

Single moves cannot swap two rivals, since neither may enter before the other has left. With two sources, one such move
from any start gives the optimum.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.timing import Deadline
from corrclust_core.graphs.graph import Labels
from corrclust_core.graphs.labels import by_first_member
from corrclust_core.refine.problem import Problem, shares_by_label

_ROWS_PER_SOLVE = 1000
"""SciPy's solver takes time for every column in each of its steps, so unconnected parts go to it a few at a time."""


def reassign(problem: Problem, labels: Labels, source: int, deadline: Deadline = Deadline()) -> Labels:
    """`source` is a column of the problem's shares whose pairs are forbidden."""
    from scipy.sparse import coo_array

    assert problem.sources is not None
    (shares, surcharges), graph, count = problem.sources, problem.affinity, len(labels)
    # A node with vertices of several such sources stays, as it could not simply take a rival's place.
    moving = (shares[:, source] > 0) & (np.count_nonzero(shares[:, surcharges > 0], axis=1) == 1)
    labels = np.where(moving, count + np.arange(count, dtype=np.int32), by_first_member(labels))
    rows = graph.rows()
    useful = moving[rows] & ~moving[graph.neighbours]
    pulls = coo_array(
        (graph.all_weights()[useful].astype(np.float64, copy=False), (rows[useful], labels[graph.neighbours[useful]])),
        (count, count),
    )
    pulls.sum_duplicates()
    nodes, clusters = pulls.coords
    held, masses = shares_by_label(problem.sources, labels, 2 * count), np.bincount(labels, problem.sizes)
    gains = pulls.data - problem.penalty * problem.sizes[nodes] * masses[clusters]
    gains -= (shares[nodes] * held[clusters] * surcharges).sum(axis=1)
    nodes, clusters = _best_matching(nodes[gains > 0], clusters[gains > 0], gains[gains > 0], count)
    labels[nodes] = clusters
    return by_first_member(labels)


def _best_matching(
    rows: NDArray[Any], columns: NDArray[Any], gains: NDArray[np.float64], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    from scipy.sparse import coo_array, eye_array, hstack
    from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

    parts = connected_components(coo_array((gains, (rows, count + columns)), (2 * count,) * 2), directed=False)[1][rows]
    alone = np.bincount(parts, minlength=1)[parts] == 1
    found = [(rows[alone], columns[alone])]
    order = np.flatnonzero(~alone)[np.argsort(parts[~alone], kind="stable")]
    starts = np.unique(np.searchsorted(parts[order], parts[order[::_ROWS_PER_SOLVE]]))
    for start, end in itertools.pairwise([*starts, len(order)]):
        some = order[start:end]
        (left, row), (right, column) = (np.unique(ends[some], return_inverse=True) for ends in (rows, columns))
        # Each row has a column of its own, which is to stay alone. Costs must not be 0, and are whole so that ties end.
        costs = np.rint(gains[some] / gains[some].max() * 2**40)
        choices = hstack([coo_array((2**41 - costs, (row, column))), eye_array(len(left)) * 2**41], "csr")
        row, column = min_weight_full_bipartite_matching(choices)
        found.append((left[row[column < len(right)]], right[column[column < len(right)]]))
    return np.concatenate([one for one, _ in found]), np.concatenate([other for _, other in found])
