"""What a user would write instead: read a CSV of integer edges with pyarrow, cluster it in memory, write the labels.

Run as `python -m benchmarks.peers METHOD EDGES.csv LABELS.csv`. A third column holds signed weights.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.csv

Call = Callable[[], np.ndarray]
"""The clustering itself. Building a peer's own graph comes before it, and is not part of its in-memory time."""


def leiden(rows: np.ndarray, vertices: int, iterations: int) -> Call:
    import igraph

    graph = igraph.Graph(n=vertices)
    # In parts, since igraph turns an array into Python objects first.
    for part in np.array_split(rows, 1 + min(7, len(rows) >> 20)):
        graph.add_edges(zip(part[:, 0].tolist(), part[:, 1].tolist(), strict=True))
    return lambda: np.array(graph.community_leiden("CPM", resolution=0.5, n_iterations=iterations).membership)


def _adjacency(rows: np.ndarray, vertices: int):
    from scipy.sparse import csr_array

    weights = rows[:, 2] if rows.shape[1] > 2 else np.ones(len(rows), np.int8)
    half = csr_array((weights, (rows[:, 0], rows[:, 1])), shape=(vertices, vertices))
    return half + half.T


def components(rows: np.ndarray, vertices: int) -> Call:
    from scipy.sparse.csgraph import connected_components

    similar = _adjacency(rows, vertices) > 0
    return lambda: connected_components(similar, directed=False)[1]


def pivot(rows: np.ndarray, vertices: int) -> Call:
    similar = _adjacency(rows, vertices) > 0

    def run() -> np.ndarray:
        labels = np.full(vertices, -1)
        for vertex in np.random.default_rng(0).permutation(vertices):
            if labels[vertex] < 0:
                neighbours = similar.indices[similar.indptr[vertex] : similar.indptr[vertex + 1]]
                labels[neighbours[labels[neighbours] < 0]] = labels[vertex] = vertex
        return labels

    return run


def kahip(rows: np.ndarray, vertices: int) -> Call:
    from chszlablib import Decomposition, Graph

    net = _adjacency(rows, vertices)
    graph = Graph.from_csr(
        net.indptr.astype(np.int64), net.indices.astype(np.int32), edge_weights=net.data.astype(np.int64)
    )
    return lambda: np.asarray(Decomposition.correlation_clustering(graph, seed=0).assignment)


METHODS: dict[str, Callable[[np.ndarray, int], Call]] = {
    "Leiden 2": lambda rows, vertices: leiden(rows, vertices, 2),
    "Leiden 20": lambda rows, vertices: leiden(rows, vertices, 20),
    "Pivot": pivot,
    "components": components,
    "KaHIP": kahip,
}


def read_rows(path: object) -> np.ndarray:
    return np.column_stack([column.to_numpy() for column in pyarrow.csv.read_csv(path).columns])


def disagreements(rows: np.ndarray, labels: np.ndarray) -> int:
    """The cost of labels on distinct edges, computed without any of corrclust's code."""
    rows = rows[rows[:, 0] != rows[:, 1]]
    together = labels[rows[:, 0]] == labels[rows[:, 1]]
    if rows.shape[1] > 2:
        return int(np.sum(together != (rows[:, 2] > 0)))
    sizes = np.unique(labels, return_counts=True)[1]
    return int(len(rows) + np.sum(sizes * (sizes - 1) // 2) - 2 * together.sum())


def read_labels(path: object) -> np.ndarray:
    vertices, clusters = read_rows(path).T
    labels = np.empty(vertices.max() + 1, np.int64)
    labels[vertices] = clusters
    return labels


def main(method: str, source: str, target: str) -> None:
    rows = read_rows(source)
    labels = METHODS[method](rows, int(rows[:, :2].max()) + 1)()
    pyarrow.csv.write_csv(pa.table({"vertex": np.arange(len(labels)), "cluster": labels}), target)


if __name__ == "__main__":
    main(*sys.argv[1:])
