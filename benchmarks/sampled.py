"""`make bench-sampled`: what clusters cost where a graph is only sampled, and whether the stated error holds."""

from __future__ import annotations

import statistics

import numpy as np

from benchmarks.measure import data_file, table
from benchmarks.peers import disagreements
from corrclust_core import Summary, cluster

_SEEDS, _TRIALS = 8, 50


def run(edges: np.ndarray, counts: np.ndarray | int = 1, **options: object) -> tuple[int, Summary]:
    """The true cost, and what the run says."""
    result = cluster(np.repeat(edges, counts, axis=0), **options)
    labels = np.zeros(edges.max() + 1, int)
    labels[result.vertices] = result.labels
    return disagreements(edges, labels), result.summary


def costs() -> str:
    clique = run(np.column_stack(np.triu_indices(1500, 1)))[1]
    rows = [["A clique of 1,500: cost and stated error", f"{clique.cost} ± {clique.cost_error:g}"]]
    for name, capacities in (("heur080", (8, 16)), ("heur153", (16,)), ("heur164", (16,))):
        edges = np.loadtxt(data_file(f"plain/{name}.gr.gz"), np.int64, skiprows=1)
        edges = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
        exact = run(edges, capacity=4000)[0]
        for capacity in capacities:
            ratios = [run(edges, capacity=capacity, seed=seed)[0] / exact for seed in range(_SEEDS)]
            label = (
                f"{name} at capacity {capacity}, over the cost when decoded whole: median and worst of {_SEEDS} seeds"
            )
            rows.append([label, f"{statistics.median(ratios):.3f}× and {max(ratios):.3f}×"])
    return table(["Measurement", "Result"], rows)


def coverage() -> str:
    random, pairs, rows = np.random.default_rng(0), np.column_stack(np.triu_indices(500, 1)), []
    for groups in (1, 2):
        edges = pairs[random.random(len(pairs)) < np.where(np.diff(pairs % groups).ravel() == 0, 0.97, 0.01)]
        lots = random.permutation(len(edges))
        repeats = {
            "none": 1,
            "all twice": 2,
            "1 % twice": 1 + (lots < len(edges) / 100),
            "1 to 3 times": random.integers(1, 4, len(edges)),
            "Zipf's law, exponent 2.5": random.zipf(2.5, len(edges)),
            "one pair 200 times": 1 + 199 * (lots == 0),
        }
        for name, counts in repeats.items():
            runs = [run(edges, counts, capacity=32, seed=seed, effort="fast") for seed in range(_TRIALS)]
            medians = (
                round(statistics.median(column)) for column in zip(*((c, s.cost_error) for c, s in runs), strict=True)
            )
            rows.append([groups, name, *medians, sum(abs(s.cost - cost) <= s.cost_error for cost, s in runs)])
    return table(["Clusters", "Repeats", "True cost", "Stated error", f"Covered, of {_TRIALS}"], rows)


if __name__ == "__main__":
    print(costs(), coverage(), sep="\n\n")
