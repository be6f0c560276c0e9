"""Sparse products with 16 vectors at a time. They avoid BLAS, whose rounding changes with its thread count."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from corrclust_core.graph import Graph, weight_at
from corrclust_core.jit import kernel, prefetch
from corrclust_core.threads import Threads

BLOCK = 16
"""Columns in a block. A constant, so that the compiler turns a row into a few vector instructions."""

_AHEAD = 24

Real = TypeVar("Real", np.float32, np.float64)


def adjacency_times(graph: Graph, block: NDArray[Real], threads: Threads) -> NDArray[Real]:
    """The weighted adjacency matrix times a (vertices, BLOCK) array."""
    product = np.empty_like(block)
    threads.over_rows(lambda first, last: _multiply(graph, block.ravel(), first, last, product.ravel()), graph.offsets)
    return product


@kernel
def _multiply(graph: Graph, block: NDArray[Real], first: int, last: int, product: NDArray[Real]) -> None:
    row = np.zeros(BLOCK, block.dtype)
    for vertex in range(first, last):
        for entry in range(graph.offsets[vertex], graph.offsets[vertex + 1]):
            prefetch(block, BLOCK * np.int64(graph.neighbours[min(entry + _AHEAD, len(graph.neighbours) - 1)]))
            start, weight = np.uint64(BLOCK * np.int64(graph.neighbours[entry])), weight_at(graph, entry)
            for column in range(BLOCK):
                row[column] += weight * block[start + np.uint64(column)]
        for column in range(BLOCK):
            product[BLOCK * vertex + column], row[column] = row[column], 0
