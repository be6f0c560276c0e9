"""Exact counts of edges among numbered vertices: updates wait in a buffer, and are sorted and netted in bulk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.jit import int64, kernel
from corrclust_core.sketch.overflow import added, refuse_overflow


class NetEdges(NamedTuple):
    """Edges whose updates have not cancelled, sorted."""

    pairs: NDArray[np.int64]
    """The lower vertex number << 31 | the higher."""
    counts: NDArray[np.int32]
    scores: NDArray[np.int64]
    """Empty for a log without scores."""

    def ends(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        return (self.pairs >> 31).astype(np.int32), (self.pairs & 0x7FFFFFFF).astype(np.int32)


class EdgeCounter:
    """Its memory follows the edges that are alive, not the updates."""

    def __init__(self, scored: bool, buffer: int) -> None:
        self._scored, self._buffer = scored, buffer
        self._keys: list[NDArray[np.int64]] = []
        self._scores: list[NDArray[np.int64]] = []
        self._waiting = 0
        self._net = NetEdges(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int64))

    def __len__(self) -> int:
        """The edges alive when the buffer was last netted."""
        return len(self._net.pairs)

    def add(
        self,
        src: NDArray[np.int32],
        dst: NDArray[np.int32],
        delta: NDArray[np.int8],
        scores: NDArray[np.int64],
    ) -> None:
        """Count the rows whose delta is not 0. `scores` are in fixed point, and already signed by it."""
        self._keys.append(_pack(src, dst, delta))
        if self._scored:
            self._scores.append(scores[delta != 0])
        self._waiting += len(self._keys[-1])
        if self._waiting >= max(self._buffer, len(self) // 4):
            self.net()

    def net(self) -> NetEdges:
        if self._waiting:
            keys, scores = np.concatenate(self._keys), np.concatenate([self._net.scores[:0], *self._scores])
            self._keys, self._scores, self._waiting = [], [], 0
            if self._scored:
                order = np.argsort(keys)
                keys, scores = keys[order], scores[order]
            else:
                keys.sort()
            room = len(self) + len(keys)
            merged = NetEdges(
                np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room * self._scored, np.int64)
            )
            size, overflowed = _merge(self._net, keys, scores, merged)
            refuse_overflow(overflowed)
            self._net = NetEdges(merged.pairs[:size], merged.counts[:size], merged.scores[:size])
        return self._net


@kernel
def _pack(src: NDArray[np.int32], dst: NDArray[np.int32], delta: NDArray[np.int8]) -> NDArray[np.int64]:
    """One sortable word an update: the pair, then a bit that marks a delete."""
    keys = np.empty(len(src), np.int64)
    size = 0
    for row in range(len(src)):
        one, other = int64(src[row]), int64(dst[row])
        keys[size] = min(one, other) << 32 | max(one, other) << 1 | (delta[row] < 0)
        size += delta[row] != 0
    return keys[:size]


@kernel
def _merge(old: NetEdges, keys: NDArray[np.int64], scores: NDArray[np.int64], out: NetEdges) -> tuple[int, bool]:
    scored, overflowed = len(out.scores) > 0, False
    size = i = j = 0
    while i < len(old.pairs) or j < len(keys):
        count = score = 0
        if j == len(keys) or (i < len(old.pairs) and old.pairs[i] <= keys[j] >> 1):
            pair, count = old.pairs[i], old.counts[i]
            if scored:
                score = old.scores[i]
            i += 1
        else:
            pair = keys[j] >> 1
        while j < len(keys) and keys[j] >> 1 == pair:
            count, score, beyond = added(count, score, 1 - 2 * (keys[j] & 1), scores[j] if scored else 0)
            overflowed |= beyond
            j += 1
        out.pairs[size], out.counts[size] = pair, count
        if scored:
            out.scores[size] = score
        size += (count | score) != 0
    return size, overflowed
