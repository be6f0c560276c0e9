"""Ways to number a clustering."""

from __future__ import annotations

import numpy as np

from corrclust_core.base.arrays import Bools, Int32s, Int64s
from corrclust_core.base.jit import filled, kernel, on_huge_pages
from corrclust_core.graphs.graph import Labels

Weights = Int64s | None
"""How many vertices each item stands for. None: one."""


def singletons(vertices: int) -> Labels:
    return np.arange(vertices, dtype=np.int32)


@kernel
def by_first_member(labels: Int32s) -> Labels:
    """Clusters numbered 0, 1, ... in order of their first vertex. Equal clusterings get equal labels."""
    largest = 0
    for label in labels:
        largest = max(largest, label)
    numbers, result = filled(largest + 1, np.int32(-1)), on_huge_pages(np.empty_like(labels))
    count = 0
    for vertex, label in enumerate(labels):
        if numbers[label] < 0:
            numbers[label] = count
            count += 1
        result[vertex] = numbers[label]
    return result


def members_by_label(labels: Int32s, count: int = 0) -> tuple[Int64s, Int32s]:
    """Where the members of each of at least `count` labels start, and the members by label and then by vertex."""
    return _counting_sort(labels, count)


@kernel
def _counting_sort(labels: Int32s, count: int) -> tuple[Int64s, Int32s]:
    for label in labels:
        count = max(count, label + 1)
    starts, members = filled(count + 2, np.int64(0)), on_huge_pages(np.empty(len(labels), np.int32))
    for label in labels:
        starts[label + 2] += 1
    for label in range(2, len(starts)):
        starts[label] += starts[label - 1]
    for vertex, label in enumerate(labels):
        members[starts[label + 1]] = vertex
        starts[label + 1] += 1
    return starts[:-1], members


def by_size(labels: Labels, weights: Weights = None) -> Labels:
    """Clusters numbered from 0, largest first."""
    labels = by_first_member(labels)
    order = np.argsort(-np.bincount(labels, weights), kind="stable")
    numbers = np.empty(len(order), np.int32)
    numbers[order] = singletons(len(order))
    return numbers[labels]


def well_placed(labels: Labels, others: Labels) -> Bools:
    """Whether each vertex's two clusters have most of their members in common."""
    _, places, common = np.unique(others.astype(np.int64) << 32 | labels, return_inverse=True, return_counts=True)
    return 2 * common[places] > np.maximum(np.bincount(labels)[labels], np.bincount(others)[others])


def _overlaps(labels: Labels, others: Labels, weights: Weights) -> tuple[Int64s, ...]:
    """The pairs of labels that share vertices, and how many: most first, then by the other label."""
    keys = others.astype(np.int64) << 32 | labels
    pairs, counts = np.unique(keys, return_counts=True)
    if weights is not None:
        counts = np.bincount(np.searchsorted(pairs, keys), weights).astype(np.int64)
    order = np.argsort(-counts, kind="stable")
    return pairs[order] & 0xFFFFFFFF, pairs[order] >> 32, counts[order]


def largest_overlaps(labels: Labels, others: Labels, count: int, weights: Weights = None) -> tuple[Int64s, Int64s]:
    """For each of `count` labels, the other label that most of its vertices have, and how many have it."""
    one, other, counts = _overlaps(labels, others, weights)
    present, first = np.unique(one, return_index=True)
    result = np.zeros((2, count), np.int64)
    result[:, present] = other[first], counts[first]
    return result[0], result[1]


def match_by_overlap(labels: Labels, others: Labels, weights: Weights = None) -> Int64s:
    """For each label a different other label, or -1, largest overlaps first.

    Vertices with other label -1 do not count.
    """
    known = others >= 0
    one, other, _ = _overlaps(labels[known], others[known], None if weights is None else weights[known])
    matches = np.full(labels.max(initial=-1) + 1, -1)
    _match(one, other, matches, np.zeros(others.max(initial=-1) + 1, np.bool_))
    return matches


@kernel
def _match(one: Int64s, other: Int64s, matches: Int64s, taken: Bools) -> None:
    for at in range(len(one)):
        if matches[one[at]] < 0 and not taken[other[at]]:
            matches[one[at]], taken[other[at]] = other[at], True
