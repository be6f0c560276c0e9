"""A layer that is built in place, for a log whose vertices each get many updates.

Nothing is sorted or rewritten in bulk until the end. An update whose level is a table is hashed straight into it, and
any other is netted in its vertex's list, which is in no order. Tables lie where they were made.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.jit import int64, kernel, step, uint32
from corrclust_core.base.memory import give_back_memory, with_room
from corrclust_core.base.threads import Threads
from corrclust_core.graphs.graph import look_up, offsets_of
from corrclust_core.sketch.geometry import (
    LEVELS,
    Cells,
    Geometry,
    add_to_cell,
    blank_cells,
    cells_of,
    is_blank,
    level_of,
    multiplier,
    width_of,
)
from corrclust_core.sketch.gutters import PAGE, Gutters, empty, fill
from corrclust_core.sketch.ids import IdTable, in_order
from corrclust_core.sketch.layer import Layer, Lists, score_at
from corrclust_core.sketch.netting import NetEdges
from corrclust_core.sketch.overflow import added, refuse_overflow
from corrclust_core.sketch.rows import as_lists
from corrclust_core.sketch.vertices import range_bounds

_BATCH = 128
_LEVEL_BITS = 5
_LEVEL_MASK = (1 << _LEVEL_BITS) - 1
_LEAST_GUTTERS = 1 << 21
_ITEMS_PER_GUTTER_ENTRY = 6


class _Rows(NamedTuple):
    """For each vertex, by number, where its state is in the arrays of its range."""

    firsts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    totals: NDArray[np.int64]
    """As a layer's."""
    ends: NDArray[np.int64]
    """(vertices, LEVELS): where the level's table ends, or minus the length of its list."""


class _Entries(NamedTuple):
    words: NDArray[np.uint32]
    """The neighbour's number, above the level."""
    counts: NDArray[np.int32]
    scores: NDArray[np.int64]

    @classmethod
    def blank(cls, size: int, scored: bool) -> _Entries:
        return cls(np.empty(size, np.uint32), np.empty(size, np.int32), np.empty(size * scored, np.int64))


class _Range(NamedTuple):
    entries: _Entries
    cells: Cells
    listed: int
    """How many of the entries are in use."""
    tabled: int
    """How many of the cells."""


class DenseLayer:
    """Its state is cut into `ranges` ranges of fingerprints, which threads work on side by side."""

    def __init__(
        self, geometry: Geometry, ids: IdTable, edges: NetEdges, scored: bool, ranges: int, threads: Threads
    ) -> None:
        """It starts with `edges`."""
        self._geometry, self._ids, self._scored, self._threads = geometry, ids, scored, threads
        self._rows = _Rows(*np.zeros((3, len(ids)), np.int64), np.zeros((len(ids), LEVELS), np.int64))  # type: ignore[call-arg]
        self._ranges: dict[int, _Range] = {}
        self._count, self._gutters, self._used = ranges, Gutters.blank(0, 0, scored), 0
        order, _ = in_order(ids.fingerprints())
        lists, first = as_lists(edges, order.view(np.uint64), order), 0
        for key, numbers in enumerate(self._numbers()):
            offsets = lists.offsets[first : (first := first + len(numbers)) + 1]
            self._rows.firsts[numbers], self._rows.lengths[numbers] = offsets[:-1] - offsets[0], np.diff(offsets)
            span = slice(offsets[0], offsets[-1])
            words = _words(ids.fingerprints(), numbers, self._rows, lists.neighbours[span])
            entries = _Entries(words, lists.counts[span], lists.scores[span])
            self._ranges[key] = _Range(
                self._kept(_Entries.blank(0, scored), entries, len(words)), blank_cells(0, scored), len(words), 0
            )

    @property
    def items(self) -> int:
        """Entries and cells."""
        return sum(part.listed + part.tabled for part in self._ranges.values())

    def add(
        self, src: NDArray[np.int32], dst: NDArray[np.int32], delta: NDArray[np.int8], scores: NDArray[np.int64]
    ) -> None:
        """As `EdgeCounter.add`."""
        self._grow()
        done = 0
        while True:
            done, self._used = fill(self._gutters, self._used, src, dst, delta, scores, done)
            if done == len(delta):
                return
            self._drain()
            room = max(_LEAST_GUTTERS, self.items // _ITEMS_PER_GUTTER_ENTRY + PAGE * len(self._ids), 2 * PAGE)
            if room > len(self._gutters.entries):
                self._gutters = Gutters.blank(len(self._rows.firsts), min(room * 9 // 8, 1 << 31), self._scored)

    def layers(self) -> Iterator[Layer]:
        """Of each range that has a vertex. Uses up the state, and frees it as it goes."""
        self._grow()
        self._drain()
        self._gutters = Gutters.blank(0, 0, self._scored)
        give_back_memory()
        fingerprints = self._ids.fingerprints()
        order, _ = in_order(fingerprints)
        ranks = np.argsort(order).view(np.uint64)

        def finish(key: int, numbers: NDArray[np.int64]) -> Layer:
            part, lengths = self._ranges.pop(key), self._rows.lengths[numbers]
            keys = np.repeat(np.arange(len(numbers), dtype=np.uint64) << np.uint64(32), lengths)
            keys |= look_up(ranks, part.entries.words[: part.listed] >> _LEVEL_BITS)
            keys.sort()
            lists = Lists(
                offsets_of(lengths), keys, np.empty(len(keys), np.int32), np.empty(len(keys) * self._scored, np.int64)
            )
            _sort_lists(order, fingerprints, part.entries, lists)
            tabled, cells = np.zeros(len(numbers), np.int32), blank_cells(part.tabled, self._scored)
            size = _gather(self._geometry, fingerprints, numbers, self._rows.ends, part.cells, tabled, cells)
            cells = Cells(cells.sums[:size], cells.counts[:size], cells.scores[:size])
            return Layer(lists, tabled, cells, self._rows.totals[numbers][tabled != 0])

        return self._threads.ahead(
            functools.partial(finish, *keyed) for keyed in enumerate(self._numbers()) if len(keyed[1])
        )

    def _numbers(self) -> list[NDArray[np.int64]]:
        """Of each range's vertices, in order of rank."""
        order, fingerprints = in_order(self._ids.fingerprints())
        return np.split(order, range_bounds(fingerprints, self._count)[1:-1])

    def _grow(self) -> None:
        """Makes room for vertices that are new."""
        if len(self._ids) > len(self._rows.firsts):
            self._rows = _Rows(*(_padded(column, len(self._ids) * 3 // 2) for column in self._rows))
        cursors, pages = (_padded(column, len(self._rows.firsts)) for column in self._gutters[:2])
        self._gutters = self._gutters._replace(cursors=cursors, pages=pages)

    def _roomy(self, columns: Sequence[NDArray[Any]], used: int, needed: int) -> list[NDArray[Any]]:
        """Of entries or cells."""
        return [with_room(column, used, needed * (place < 2 or self._scored)) for place, column in enumerate(columns)]

    def _kept(self, old: _Entries, new: _Entries, size: int) -> _Entries:
        """The first of the new entries, in the memory of the old."""
        columns = self._roomy(old, 0, size)
        for column, values in zip(columns, list[NDArray[Any]](new), strict=True):
            column[:size] = values[:size]
        return _Entries(*columns)

    def _drain(self) -> None:
        refuse_overflow(any(self._threads.map(self._drain_range, enumerate(self._numbers()))))
        self._used = 0
        give_back_memory()

    def _drain_range(self, keyed: tuple[int, NDArray[np.int64]]) -> bool:
        key, numbers = keyed
        part, waiting = self._ranges[key], PAGE * self._gutters.pages[numbers].astype(np.int64)
        most, longest = part.listed + int(waiting.sum()), int((waiting + self._rows.lengths[numbers]).max(initial=0))
        # A new table has fewer cells than the list that it replaces.
        part = part._replace(cells=Cells(*self._roomy(part.cells, part.tabled, part.tabled + most)))
        lists, spare = _Entries.blank(most, self._scored), _Entries.blank(longest, self._scored)
        listed, tabled, overflowed = _pour(
            self._geometry, self._ids.fingerprints(), numbers, self._gutters, self._rows, part, lists, spare
        )
        self._ranges[key] = _Range(self._kept(part.entries, lists, listed), part.cells, listed, tabled)
        return overflowed


def _padded(array: NDArray[Any], length: int) -> NDArray[Any]:
    if length == len(array):
        return array
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])


@kernel
def _words(
    fingerprints: NDArray[np.uint64], numbers: NDArray[np.int64], rows: _Rows, others: NDArray[np.uint64]
) -> NDArray[np.uint32]:
    """Also counts the lengths of the levels."""
    words = np.empty(len(others), np.uint32)
    for vertex in numbers:
        for at in range(rows.firsts[vertex], rows.firsts[vertex] + rows.lengths[vertex]):
            level = level_of(fingerprints[vertex] * fingerprints[others[at]])
            words[at] = int64(others[at]) << _LEVEL_BITS | level
            rows.ends[vertex, level] -= 1
    return words


class _Vertex(NamedTuple):
    """The one whose gutter is being emptied."""

    fingerprint: np.uint64
    ends: NDArray[np.int64]
    widths: NDArray[np.int64]


@step
def _put(entries: _Entries, at: int | np.uint64, word: int, count: int, score: int) -> None:
    entries.words[np.uint64(at)], entries.counts[np.uint64(at)] = word, count
    if len(entries.scores):
        entries.scores[np.uint64(at)] = score


@step
def _part(
    vertex: _Vertex, fingerprints: NDArray[np.uint64], taken: _Entries, count: int, parted: _Entries
) -> tuple[int, int]:
    """Puts a gutter's updates for tables at the start of `parted`, and the others at its end. Returns both bounds.

    A branch on which it is would often be mispredicted.
    """
    for at in range(np.uint64(count)):
        other, deletes = uint32(taken.words[at] >> 1), taken.words[at] & 1
        taken.words[at] = other << _LEVEL_BITS | level_of(vertex.fingerprint * fingerprints[other])
        taken.counts[at] = 1 - 2 * deletes
    low, high = 0, len(parted.words)
    for at in range(np.uint64(count)):
        tabled = int64(vertex.ends[uint32(taken.words[at] & _LEVEL_MASK)] > 0)
        place = high - 1 + tabled * (low - high + 1)
        _put(parted, place, taken.words[at], taken.counts[at], score_at(taken.scores, at))
        low, high = low + tabled, high - 1 + tabled
    return low, high


@step
def _hash_in(
    vertex: _Vertex,
    fingerprints: NDArray[np.uint64],
    entries: _Entries,
    size: int,
    cells: Cells,
    work: NDArray[np.uint64],
) -> tuple[int, bool]:
    """Adds the first entries to their tables. Returns their net count, and whether a cell overflowed.

    Their cells are all found before any is written, so that the processor need not wait for each.
    """
    own, total, overflowed = vertex.fingerprint, 0, False
    for start in range(0, size, _BATCH):
        batch = min(_BATCH, size - start)
        for i in range(np.uint64(batch)):
            at = np.uint64(start) + i
            other, level = (
                fingerprints[uint32(entries.words[at] >> _LEVEL_BITS)],
                uint32(entries.words[at] & _LEVEL_MASK),
            )
            sign, width = 2 * (own < other) - 1, vertex.widths[level]
            total += entries.counts[at]
            entries.counts[at] *= sign
            if len(entries.scores):
                entries.scores[at] *= sign
            work[i, 3] = own * other * multiplier(entries.counts[at], score_at(entries.scores, at))
            first, second, third = cells_of(own * other, width)
            table = vertex.ends[level] - 3 * width
            work[i, 0], work[i, 1], work[i, 2] = table + first, table + second, table + third
        for i in range(np.uint64(batch)):
            at = np.uint64(start) + i
            amount, count, score = work[i, 3], entries.counts[at], score_at(entries.scores, at)
            overflowed |= add_to_cell(cells, work[i, 0], amount, count, score)
            overflowed |= add_to_cell(cells, work[i, 1], amount, count, score)
            overflowed |= add_to_cell(cells, work[i, 2], amount, count, score)
    return total, overflowed


@step
def _net(
    vertex: _Vertex, parted: _Entries, start: int, lists: _Entries, first: int, size: int, places: NDArray[np.uint32]
) -> tuple[int, bool, bool]:
    """Adds `parted` from `start` on to the list from `first` to `size`.

    Returns where it then ends, whether an entry cancelled, and whether one overflowed.
    """
    cancelled = overflowed = False
    for at in range(np.uint64(first), np.uint64(size if start < len(parted.words) else first)):
        places[uint32(lists.words[at] >> _LEVEL_BITS)] = int64(at) - first
    for at in range(np.uint64(start), np.uint64(len(parted.words))):
        word, count, score = parted.words[at], int64(parted.counts[at]), score_at(parted.scores, at)
        other, level = uint32(word >> _LEVEL_BITS), uint32(word & _LEVEL_MASK)
        _put(lists, size, word, 0, 0)
        place = np.uint64(min(first + places[other], size))
        if lists.words[place] != word:  # What `places` has is from another list.
            place = np.uint64(size)
        places[other], size = int64(place) - first, size + (int64(place) == size)
        vertex.ends[level] += (lists.counts[place] | score_at(lists.scores, place)) != 0
        count, score, beyond = added(lists.counts[place], score_at(lists.scores, place), count, score)
        _put(lists, place, word, count, score)
        vertex.ends[level] -= (count | score) != 0
        cancelled, overflowed = cancelled | ((count | score) == 0), overflowed | beyond
    return size, cancelled, overflowed


@step
def _tidy(vertex: _Vertex, lists: _Entries, first: int, last: int, moved: _Entries, gone: int) -> tuple[int, int]:
    """Drops a list's entries that cancelled, and puts those whose level has become a table in `moved` from `gone` on.

    Returns where both then end.
    """
    size = first
    for at in range(np.uint64(first), np.uint64(last)):
        word, count, score = lists.words[at], lists.counts[at], score_at(lists.scores, at)
        tabled = vertex.ends[uint32(word & _LEVEL_MASK)] > 0
        _put(lists, size, word, count, score)
        _put(moved, gone, word, count, score)
        size, gone = size + (((count | score) != 0) & (not tabled)), gone + tabled
    return size, gone


@kernel
def _pour(
    geometry: Geometry,
    fingerprints: NDArray[np.uint64],
    numbers: NDArray[np.int64],
    gutters: Gutters,
    rows: _Rows,
    old: _Range,
    new: _Entries,
    spare: _Entries,
) -> tuple[int, int, bool]:
    """Empties the gutters of a range. Returns its entries, its cells, and whether a count or a sum overflowed.

    `spare` has room for any one list with its gutter.
    """
    widths, places = np.empty(LEVELS, np.int64), np.zeros(len(fingerprints), np.uint32)
    taken, work = (
        _Entries(spare.words.copy(), spare.counts.copy(), spare.scores.copy()),
        np.empty((_BATCH, 4), np.uint64),
    )
    (entries, cells, _, used), size, overflowed = old, 0, False
    for number in numbers:
        vertex, first = _Vertex(fingerprints[number], rows.ends[number], widths), size
        for level, end in enumerate(vertex.ends):
            widths[level] = width_of(geometry, vertex.fingerprint, level)
            if end > 0 and widths[level] < 4 * PAGE * gutters.pages[number]:
                # Loads bring the table into the cache where prefetches would be dropped. `places` may hold anything.
                for cell in range(np.uint64(end - 3 * widths[level]), np.uint64(end), np.uint64(8)):
                    places[0] ^= uint32(cells.sums[cell]) ^ uint32(cells.counts[cell])
        size = _copy(entries, rows.firsts[number], rows.lengths[number], new, first)
        tabled, listed = _part(vertex, fingerprints, taken, empty(gutters, number, taken.words, taken.scores), spare)
        size, untidy, beyond = _net(vertex, spare, listed, new, first, size, places)
        for level, end in enumerate(vertex.ends):
            if -end > 3 * widths[level]:
                used, untidy = used + 3 * widths[level], True
                vertex.ends[level] = used
        if untidy:
            size, tabled = _tidy(vertex, new, first, size, spare, tabled)
        total, full = _hash_in(vertex, fingerprints, spare, tabled, cells, work)
        rows.totals[number] += total
        overflowed |= beyond | full
        rows.firsts[number], rows.lengths[number] = first, size - first
    return size, used, overflowed


@step
def _copy(source: _Entries, start: int, length: int, target: _Entries, to: int) -> int:
    for at in range(length):
        target.words[np.uint64(to + at)] = source.words[np.uint64(start + at)]
    for at in range(length):
        target.counts[np.uint64(to + at)] = source.counts[np.uint64(start + at)]
    for at in range(length if len(source.scores) else 0):
        target.scores[np.uint64(to + at)] = source.scores[np.uint64(start + at)]
    return to + length


@kernel
def _sort_lists(order: NDArray[np.int64], fingerprints: NDArray[np.uint64], entries: _Entries, lists: Lists) -> None:
    """Fills in `lists`, whose neighbours come as sorted ranks in their low halves."""
    places = np.empty(len(order), np.uint64)
    for row in range(len(lists.offsets) - 1):
        first, last = np.uint64(lists.offsets[row]), np.uint64(lists.offsets[row + 1])
        for at in range(first, last):
            places[uint32(entries.words[at] >> _LEVEL_BITS)] = at
        for at in range(first, last):
            other = uint32(order[uint32(lists.neighbours[at])])
            lists.neighbours[at], lists.counts[at] = fingerprints[other], entries.counts[places[other]]
            if len(lists.scores):
                lists.scores[at] = entries.scores[places[other]]


@kernel
def _gather(
    geometry: Geometry,
    fingerprints: NDArray[np.uint64],
    numbers: NDArray[np.int64],
    ends: NDArray[np.int64],
    cells: Cells,
    tabled: NDArray[np.int32],
    out: Cells,
) -> int:
    """Puts the tables that are not blank in a layer's order, and returns how many cells they have."""
    size = 0
    for row, vertex in enumerate(numbers):
        for level in range(LEVELS):
            span, end = 3 * width_of(geometry, fingerprints[vertex], level), ends[vertex, level]
            if end > 0 and not is_blank(cells, end - span, span):
                tabled[row] |= 1 << level
                for cell in range(np.uint64(end - span), np.uint64(end)):
                    out.sums[np.uint64(size)], out.counts[np.uint64(size)] = cells.sums[cell], cells.counts[cell]
                    if len(out.scores):
                        out.scores[size] = cells.scores[cell]
                    size += 1
    return size
