"""`make bench-stability`: reclustering a temporal log, beside Leiden run afresh on each window.

Arguments: a log whose columns are integer src, dst and seconds, and then the period and the window in days.
"""

from __future__ import annotations

import itertools
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.measure import RESULTS, corrclust, data_file, table
from corrclust_core import cluster

_DAY = 86_400

Clusters = dict[int, int]


def moves(before: Clusters, after: Clusters) -> int:
    """Vertices of both periods that changed cluster, once clusters are matched by overlap, largest first."""
    overlaps = Counter((before[vertex], after[vertex]) for vertex in before.keys() & after.keys())
    old, new, stayed = set(), set(), 0
    for (one, other), count in overlaps.most_common():
        if one not in old and other not in new:
            old.add(one)
            new.add(other)
            stayed += count
    return overlaps.total() - stayed


def windows(rows: np.ndarray, every: int, window: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each period, its vertices and the distinct edges among their places."""
    periods, graphs = rows[:, 2] // (every * _DAY), []
    for period in range(periods.min(), periods.max() + 1):
        vertices, ends = np.unique(
            rows[(periods <= period) & (periods > period - window // every), :2], return_inverse=True
        )
        edges = np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0)
        graphs.append((vertices, edges[edges[:, 0] != edges[:, 1]]))
    return graphs


def totals(graphs: list[tuple[np.ndarray, np.ndarray]], history: list[Clusters]) -> tuple[int, int]:
    costs = (
        peers.disagreements(edges, np.array([clusters[vertex] for vertex in vertices], int))
        for (vertices, edges), clusters in zip(graphs, history, strict=True)
    )
    return sum(costs), sum(itertools.starmap(moves, itertools.pairwise(history)))


def main(log: str | None = None, every: str = "7", window: str = "28") -> None:
    log = log or str(data_file("temporal/email-Eu-core-temporal.txt.gz"))
    graphs, results = windows(np.loadtxt(log, np.int64), int(every), int(window)), []
    random.seed(0)
    for iterations in (2, 20):
        history = [dict(zip(v, peers.leiden(edges, len(v), iterations)(), strict=True)) for v, edges in graphs]
        results.append([f"Leiden {iterations}, afresh", *totals(graphs, history)])
    fresh = (cluster(vertices[edges], vertices=vertices).to_dict() for vertices, edges in graphs)
    results.append(["corrclust, afresh", *totals(graphs, list(fresh))])
    for flags in ("", "--stickiness 0.55", "--stickiness 0"):
        with tempfile.TemporaryDirectory() as folder:
            schedule = f"--columns src,dst,time --every {every}d --window {window}d {flags}".split()
            corrclust("recluster", log, "--state", f"{folder}/state", "-o", f"{folder}/out", *schedule)
            history = [dict(peers.read_rows(path).tolist()) for path in sorted(Path(folder).glob("out/*/clusters.csv"))]
        results.append([f"corrclust {flags}".strip(), *totals(graphs, history)])
    text = table([f"Over {len(graphs)} periods", "summed cost", "vertices that changed cluster"], results)
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / "stability.md").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
