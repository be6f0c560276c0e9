"""Ways to number a clustering."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from corrclust_core.graph import Labels
from corrclust_core.jit import kernel


def singletons(vertices: int) -> Labels:
    return np.arange(vertices, dtype=np.int32)


@kernel
def by_first_member(labels: NDArray[np.int32]) -> Labels:
    """Clusters numbered 0, 1, ... in order of their first vertex. Equal clusterings get equal labels."""
    largest = 0
    for label in labels:
        largest = max(largest, label)
    numbers, result = np.full(largest + 1, -1, np.int32), np.empty(len(labels), np.int32)
    count = 0
    for vertex, label in enumerate(labels):
        if numbers[label] < 0:
            numbers[label] = count
            count += 1
        result[vertex] = numbers[label]
    return result


@kernel
def members_by_label(labels: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Where each label's members start, and the members in order of label and then of vertex."""
    largest = -1
    for label in labels:
        largest = max(largest, label)
    starts, members = np.zeros(largest + 3, np.int64), np.empty(len(labels), np.int32)
    for label in labels:
        starts[label + 2] += 1
    for label in range(2, len(starts)):
        starts[label] += starts[label - 1]
    for vertex, label in enumerate(labels):
        members[starts[label + 1]] = vertex
        starts[label + 1] += 1
    return starts[:-1], members


def by_size(labels: Labels) -> Labels:
    """Clusters numbered from 0, largest first."""
    labels = by_first_member(labels)
    order = np.argsort(-np.bincount(labels), kind="stable")
    numbers = np.empty(len(order), np.int32)
    numbers[order] = singletons(len(order))
    return numbers[labels]


def common_refinement(one: Labels, other: Labels) -> Labels:
    """Vertices are together where they are together in both."""
    return np.unique(one.astype(np.int64) << 32 | other, return_inverse=True)[1].astype(np.int32)
