"""A weighted sample of the pairs that matter: those that are listed, and those that some clustering joins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Bools, Float64s, Int32s, Int64s, Places
from corrclust_core.graphs.graph import Labels, weights_at
from corrclust_core.graphs.labels import members_by_label
from corrclust_core.objective.calibration.listing import Listing

_LISTED, _JOINED = 8000, 1500
"""So many pairs are drawn from the list, and from each clustering."""


class WeightedPairs(NamedTuple):
    ends: Int32s
    """The array (pairs, 2), with the lower vertex first."""
    weights: Float64s
    """How many of the core's pairs each stands for. A pair with one end in the core counts half."""
    odds: Float64s
    """They are NaN where the pair is not listed."""
    labelled: Places
    """Where each labelled pair stands."""

    @classmethod
    def of(cls, listing: Listing, clusterings: Labels, judged: Int32s, random: np.random.Generator) -> WeightedPairs:
        """Draws from each set of pairs in turn. A pair weighs one over the number of times that it is expected.

        A labelled pair is always taken, and stands for itself alone.
        """
        odds, core = listing.odds, listing.core
        one, place, listed_rate = _spaced(listing.degrees, _LISTED, random)
        drawn, rates = [judged[:, :2], np.column_stack([one, odds.neighbours[odds.offsets[one] + place]])], []
        for labels in clusterings:
            starts, members = members_by_label(labels)
            one, place, rate = _spaced(np.diff(starts)[labels[:core]] - 1, _JOINED, random)
            place += starts[labels[one]]
            drawn.append(np.column_stack([one, members[place + (members[place] >= one)]]))
            rates.append(rate)
        keys, times = np.unique(keys_of(np.vstack(drawn)), return_counts=True)
        ends, labelled = np.column_stack(np.divmod(keys, 1 << 32)).astype(np.int32), keys.searchsorted(keys_of(judged))
        scored = weights_at(odds, *ends.T.copy())
        expected = 2 * (~np.isnan(scored) * listed_rate + together(clusterings, ends) @ np.array(rates))
        expected[labelled], times[labelled] = 2, (ends[labelled] < core).sum(axis=1)
        return cls(ends, times / expected, scored, labelled)


def keys_of(ends: Int32s) -> Int64s:
    """Gives one number for the pair in the first two columns, whichever end comes first."""
    return np.minimum(ends[:, 0], ends[:, 1]).astype(np.int64) << 32 | np.maximum(ends[:, 0], ends[:, 1])


def together(clusterings: Labels, ends: Int32s) -> Bools:
    """Gives the array (pairs, clusterings) of whether each joins each pair. One clustering gives a flat array."""
    return (clusterings[..., ends[:, 0]] == clusterings[..., ends[:, 1]]).T


def _spaced(lengths: Int32s | Int64s, most: int, random: np.random.Generator) -> tuple[Int64s, Int64s, float]:
    """Takes evenly spaced places in rows of these lengths. Gives their rows, their places in them, and their share."""
    ends = np.cumsum(lengths, dtype=np.int64)
    rate = min(1.0, most / max(1, ends[-1]))
    taken = ((np.arange(min(most, ends[-1])) + random.random()) / rate).astype(np.int64)
    rows = np.searchsorted(ends, taken, "right")
    return rows, taken - (ends - lengths)[rows], rate
