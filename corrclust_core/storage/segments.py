"""Records under evenly spread 64-bit keys, laid out so that one can be found and verified without reading the rest.

A segment is one array of words. Its range of keys is cut into equal buckets. First comes an index word for each
bucket, and then each bucket: a checksum, and for each record its key, its length and its words. An index word has the
bucket's offset in its low half, 16 bits that rule most absent keys out, and 16 that check the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Bools, Int64s, Words
from corrclust_core.base.hashing import GOLDEN
from corrclust_core.base.jit import int64, kernel, on_huge_pages, prefetch_at, step, word_at
from corrclust_core.graphs.graph import offsets_of

LOW, HIGH, SHIFT, ADDRESS, SIZE, TRUSTED = range(6)
"""The columns of a directory, which has a row for each segment. The address is 0 until the segment is loaded."""

_BATCH = 64
_RECORDS_PER_BUCKET = 3


class Records(NamedTuple):
    keys: Words
    offsets: Int64s
    words: Words
    """A record without words is one that does not exist, or is to be removed."""

    @classmethod
    def none(cls) -> Records:
        return cls(np.empty(0, np.uint64), np.zeros(1, np.int64), np.empty(0, np.uint64))

    @classmethod
    def of_rows(cls, keys: Words, rows: Words) -> Records:
        """Makes records of one length, from a row of words for each key."""
        return cls(keys, rows.shape[1] * np.arange(len(keys) + 1), rows.ravel())

    @classmethod
    def concatenate(cls, parts: Sequence[Records]) -> Records:
        if len(parts) < 2:
            return parts[0] if parts else cls.none()
        keys, offsets, words = zip(*parts, strict=True)
        return cls(np.concatenate(keys), offsets_of(np.concatenate([*map(np.diff, offsets)])), np.concatenate(words))

    @classmethod
    def joining(cls, keys: Words, heads: Words, tails: Records, kept: Bools) -> Records:
        """Makes each record of a row of `heads` and its tail. One that is not `kept` becomes a removal."""
        return cls(keys, *_join(heads, tails.offsets, tails.words, kept))

    @property
    def size(self) -> int:
        """About how many words the records take in a segment."""
        return 3 * len(self.keys) + len(self.words)

    def between(self, first: int, last: int) -> Records:
        offsets = self.offsets[first : last + 1]
        return Records(self.keys[first:last], offsets - offsets[0], self.words[offsets[0] : offsets[-1]])

    def parted(self, width: int) -> tuple[Words, Records]:
        """Splits each record into a head of `width` words and a tail. A missing record's head is 0."""
        heads, *tails = _part(self.offsets, self.words, width)
        return heads, Records(self.keys, *tails)  # type: ignore[arg-type]


def shift_of(low: int, high: int, count: int) -> int:
    """A key's bucket is its distance from the lowest key, shifted by this much."""
    return min(63, ((high - low) * _RECORDS_PER_BUCKET // (2 * count)).bit_length())


@step
def _checksum(address: np.uint64, start: int, end: int, seed: np.uint64) -> np.uint64:
    total = seed * GOLDEN + np.uint64(end - start)
    for at in range(start + 1, end):
        total = (total ^ word_at(address, at)) * GOLDEN
        total ^= total >> np.uint64(32)
    return total


@step
def _start(address: np.uint64, bucket: int) -> int:
    return int64(word_at(address, bucket) & np.uint64(0xFFFFFFFF))


@step
def _mark(key: np.uint64) -> np.uint64:
    return np.uint64(1) << np.uint64(32) + (key >> np.uint64(1) & np.uint64(15))


@step
def _parity(word: np.uint64, bucket: int) -> np.uint64:
    """The check bits of an index word, which are 0 if the word is complete and sound."""
    word ^= word >> np.uint64(32)
    return (word ^ word >> np.uint64(16) ^ np.uint64(bucket | 0x8000)) & np.uint64(0xFFFF)


@step
def _is_sound(segment: Words, bucket: int) -> bool:
    address = segment[ADDRESS]
    if segment[TRUSTED]:
        return True
    start, end = _start(address, bucket), _start(address, bucket + 1)
    if not 0 <= start < end <= int64(segment[SIZE]):
        return False
    if word_at(address, start) != _checksum(address, start, end, segment[LOW] + np.uint64(bucket)):
        return False
    at = start + 1
    while at + 2 <= end and word_at(address, at + 1) < segment[SIZE]:
        at += 2 + int64(word_at(address, at + 1))
    return at == end


@kernel
def lay_out(records: Records, shift: np.uint64) -> Words:
    """The segment of some records, which are in order of key."""
    keys, offsets = records.keys, records.offsets
    buckets = int64((keys[-1] - keys[0]) >> shift) + 1
    words = on_huge_pages(np.empty(2 * buckets + 1 + 2 * len(keys) + len(records.words), np.uint64))
    at, record, address = buckets + 1, 0, np.uint64(words.ctypes.data)
    for bucket in range(buckets):
        start, index = at, np.uint64(at)
        at += 1
        while record < len(keys) and int64((keys[record] - keys[0]) >> shift) == bucket:
            words[at], words[at + 1] = keys[record], offsets[record + 1] - offsets[record]
            at, index = at + 2, index | _mark(keys[record])
            for place in range(offsets[record], offsets[record + 1]):
                words[at] = records.words[place]
                at += 1
            record += 1
        words[bucket] = index | _parity(index, bucket) << np.uint64(48)
        words[start] = _checksum(address, start, at, keys[0] + np.uint64(bucket))
    words[buckets] = at
    return words


@kernel
def records_within(segment: Words, low: np.uint64, high: np.uint64) -> tuple[Records, bool]:
    """A segment's records from `low` to `high`, which must be in its range, and whether they were undamaged."""
    address, shift = segment[ADDRESS], segment[SHIFT]
    first, last = int64((low - segment[LOW]) >> shift), int64((high - segment[LOW]) >> shift)
    sound, room = True, 0
    for bucket in range(first, last + 1):
        sound = sound and _is_sound(segment, bucket)
    if sound:
        room = _start(address, last + 1) - _start(address, first)
    keys, offsets, words = np.empty(room // 2, np.uint64), np.empty(room // 2 + 1, np.int64), np.empty(room, np.uint64)
    count = size = offsets[0] = 0
    for bucket in range(first, last + 1 if sound else first):
        at = _start(address, bucket) + 1
        while at < _start(address, bucket + 1):
            key, length = word_at(address, at), int64(word_at(address, at + 1))
            if low <= key <= high:
                for place in range(length):
                    words[size + place] = word_at(address, at + 2 + place)
                keys[count], offsets[count + 1] = key, size + length
                count, size = count + 1, size + length
            at += 2 + length
    return Records(keys[:count], offsets[: count + 1], words[:size]), sound


@kernel
def locate(directory: Words, levels: Int64s, keys: Words, wanted: Bools) -> tuple[Words, int]:
    """The address of each key's record in the first level that has one, or 0; and a damaged segment, or -1.

    Segments that are needed and not loaded are marked in `wanted`, and the addresses then mean nothing.
    """
    found, places, buckets = np.zeros(len(keys), np.uint64), np.empty(_BATCH, np.int64), np.empty(_BATCH, np.int64)
    rows = np.empty(_BATCH, np.int64)
    for first in range(0, len(keys), _BATCH):
        for level in range(len(levels) - 1):
            count = 0
            for place in range(first, min(first + _BATCH, len(keys)) if levels[level] < levels[level + 1] else 0):
                if found[place]:
                    continue
                key, row, span = keys[place], levels[level], levels[level + 1] - levels[level]
                while span > 1:
                    row += (span >> 1) * (directory[row + (span >> 1), LOW] <= key)
                    span -= span >> 1
                if directory[row, LOW] <= key <= directory[row, HIGH]:
                    wanted[row] |= not directory[row, ADDRESS]
                    places[count], rows[count] = place, row
                    buckets[count] = (key - directory[row, LOW]) >> directory[row, SHIFT]
                    prefetch_at(directory[row, ADDRESS], buckets[count])
                    count += directory[row, ADDRESS] != 0
            tried, count = count, 0
            for i in range(tried):
                index = word_at(directory[rows[i], ADDRESS], buckets[i])
                if _parity(index, buckets[i]):
                    return found, rows[i]
                places[count], rows[count], buckets[count] = places[i], rows[i], buckets[i]
                count += index & _mark(keys[places[i]]) != 0
            for i in range(count):
                address = directory[rows[i], ADDRESS]
                for ahead in (0, 8, 16):
                    prefetch_at(address, _start(address, buckets[i]) + ahead)
            for i in range(count):
                if not _is_sound(directory[rows[i]], buckets[i]):
                    return found, rows[i]
                address, key = directory[rows[i], ADDRESS], keys[places[i]]
                at, end = _start(address, buckets[i]) + 1, _start(address, buckets[i] + 1)
                while at < end and word_at(address, at) < key:
                    at += 2 + int64(word_at(address, at + 1))
                if at < end and word_at(address, at) == key:
                    found[places[i]] = address + np.uint64(8 * at)
    return found, -1


@kernel
def copy_records(addresses: Words) -> tuple[Int64s, Words]:
    offsets = np.zeros(len(addresses) + 1, np.int64)
    for i, address in enumerate(addresses):
        offsets[i + 1] = offsets[i] + (int64(word_at(address, 1)) if address else 0)
    words = np.empty(offsets[-1], np.uint64)
    for i, address in enumerate(addresses):
        for place in range(offsets[i + 1] - offsets[i]):
            words[offsets[i] + place] = word_at(address, 2 + place)
    return offsets, words


@kernel
def copy_heads(addresses: Words, width: int) -> Words:
    heads = np.zeros((len(addresses), width), np.uint64)
    for i, address in enumerate(addresses):
        for place in range(min(width, int64(word_at(address, 1))) if address else 0):
            heads[i, place] = word_at(address, 2 + place)
    return heads


@kernel
def overlaid(newer: Records, older: Records, keep_removals: bool) -> Records:
    """Merges two sets of records in order of key. Where both have a key, the newer record stays."""
    room = len(newer.keys) + len(older.keys)
    keys, offsets = np.empty(room, np.uint64), np.zeros(room + 1, np.int64)
    words = on_huge_pages(np.empty(len(newer.words) + len(older.words), np.uint64))
    count = size = i = j = 0
    while i < len(newer.keys) or j < len(older.keys):
        if j == len(older.keys) or (i < len(newer.keys) and newer.keys[i] <= older.keys[j]):
            keys[count] = newer.keys[i]
            for place in range(newer.offsets[i], newer.offsets[i + 1]):
                words[size] = newer.words[place]
                size += 1
            j += j < len(older.keys) and newer.keys[i] == older.keys[j]
            i += 1
        else:
            keys[count] = older.keys[j]
            for place in range(older.offsets[j], older.offsets[j + 1]):
                words[size] = older.words[place]
                size += 1
            j += 1
        offsets[count + 1] = size
        count += keep_removals or size > offsets[count]
    return Records(keys[:count], offsets[: count + 1], words[:size])


@kernel
def _join(heads: Words, offsets: Int64s, tails: Words, kept: Bools) -> tuple[Int64s, Words]:
    joined, words, size = np.zeros_like(offsets), np.empty(heads.size + len(tails), np.uint64), 0
    for record in range(len(heads)):
        if kept[record]:
            for place in range(heads.shape[1]):
                words[size] = heads[record, place]
                size += 1
            for place in range(offsets[record], offsets[record + 1]):
                words[size] = tails[place]
                size += 1
        joined[record + 1] = size
    return joined, words[:size]


@kernel
def _part(offsets: Int64s, words: Words, width: int) -> tuple[Words, Int64s, Words]:
    heads, ends = np.zeros((len(offsets) - 1, width), np.uint64), np.zeros_like(offsets)
    tails, size = np.empty_like(words), 0
    for record in range(len(heads)):
        for place in range(offsets[record + 1] - offsets[record]):
            if place < width:
                heads[record, place] = words[offsets[record] + place]
            else:
                tails[size] = words[offsets[record] + place]
                size += 1
        ends[record + 1] = size
    return heads, ends, tails[:size]
