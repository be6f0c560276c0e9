"""A bound for small resolutions: a connected graph pays for its unlisted pairs, or for the edges that cut it apart.

To fall into k pieces it must lose k - 1 edges, and k pieces hold the fewest pairs when they are equal. The bound is the
least total over k. It is the optimum where all the unlisted pairs of a component cost less than its lightest edge.
"""

from __future__ import annotations

import numpy as np

from corrclust_core.bounds.pairs import Prices
from corrclust_core.graphs.disjoint_set import components
from corrclust_core.graphs.graph import Graph


def cost_of_pieces(similar: Graph, listed: Graph, prices: Prices) -> float:
    """`listed` has every pair that is listed at all. No such pair is inside a side."""
    parts = components(similar)
    count, sizes = len(parts), prices.sizes.astype(np.float64) if len(prices.sizes) else np.ones(len(parts))
    lightest = np.ones(count)
    if len(similar.weights):
        lightest[:] = similar.weights.max()
        rows = np.flatnonzero(np.diff(similar.offsets))
        np.minimum.at(lightest, parts[rows], np.minimum.reduceat(similar.weights, similar.offsets[rows]))
    if listed is similar and not len(prices.sizes):
        partners = np.diff(listed.offsets).astype(np.float64)
    else:
        rows = listed.rows()
        partners = np.bincount(rows, sizes[listed.neighbours] * (parts[rows] == parts[listed.neighbours]), count)
    # Pairs are counted in both orders, and each vertex is paired with itself.
    pairs, free = np.bincount(parts, sizes, count) ** 2, np.bincount(parts, sizes * (sizes + partners), count)
    if len(prices.sides):
        # Pieces that each hold one side are cheap, so only the first cut is certain.
        sided = prices.sides >= 0
        groups, group_of = np.unique((parts.astype(np.int64) << 32 | prices.sides)[sided], return_inverse=True)
        inside = np.bincount(group_of, sizes[sided]) ** 2 - np.bincount(group_of, sizes[sided] ** 2)
        unlisted = np.maximum(0, pairs - free - np.bincount(groups >> 32, inside, count)) / 2
        return float(np.minimum(lightest, prices.resolution * unlisted).sum())
    pairs, free, lightest = (column[pairs > free] for column in (pairs, free, lightest))
    best = np.clip(np.sqrt(prices.resolution * pairs / (2 * lightest)), 1, pairs / free)
    costs = [
        lightest * (pieces - 1) + prices.resolution * np.maximum(0, pairs / pieces - free) / 2
        for pieces in (np.floor(best), np.ceil(best))
    ]
    return float(np.minimum(*costs).sum())
