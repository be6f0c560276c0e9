"""`make bench-best`: effort best beside KaPoCE, the winner of PACE 2021, on five of its graphs. Arguments are seeds.

KaPoCE is not run. Its figures are from one run of 60 CPU-seconds on each graph.
"""

from __future__ import annotations

import resource
import sys

from benchmarks.measure import RESULTS, cluster, data_file, machine, table

KAPOCE = {"heur153": 178_821, "heur166": 53_547, "heur176": 125_555, "heur179": 150_462, "heur180": 365_169}


def cpu_seconds() -> float:
    """Of all processes that this one has started and waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(seeds: list[str]) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    rows, target = [], RESULTS / "labels.csv"
    for name, theirs in KAPOCE.items():
        print(name, file=sys.stderr)
        graph = data_file(f"plain/{name}.gr.gz")
        cluster(graph, target)  # Compiles the kernels.
        for seed in seeds or ["0"]:
            before = cpu_seconds()
            _, summary = cluster(graph, target, "--effort", "best", "--seed", seed)
            cost, bound = round(summary["cost"]), round(summary["lower_bound"])
            rows.append([name, seed, theirs, cost, f"{cost - theirs:+}", bound, f"{cpu_seconds() - before:.0f}"])
    header = ["Graph", "seed", "KaPoCE", "best", "difference", "lower bound", "CPU-seconds, whole process"]
    print(machine(), table(header, rows), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
