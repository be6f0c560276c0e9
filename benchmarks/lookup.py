"""`make bench-lookup`: what looking up one id costs in a large state, over a small one.

The two states are made by `recluster` from three days of a generated graph, and are kept in `build/bench/lookup`.
Their measurements take turns, each with another random id, so that a busy machine slows both alike.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.days import Changing, Daily
from benchmarks.measure import RESULTS, corrclust, measure
from benchmarks.scale import Rows, ratio, run_measurements
from corrclust_core import StoredClustering

_SIZES = 2_000_000, 20_000
_LOADS_BEAM = (
    "import sys; from corrclust_pipelines import cli; cli.run(sys.argv[1:]); print('apache_beam' in sys.modules)"
)


def _state(vertices: int) -> Path:
    folder = RESULTS / "lookup" / str(vertices)
    if not (folder / "ids.npy").exists():
        folder.mkdir(parents=True, exist_ok=True)
        graph = Changing(folder, vertices, 0.01)
        (daily := Daily(folder, graph)).run("--effort", "fast")
        daily.days(graph, len(graph.edges) // 1000, 2, "--effort", "fast")
        np.save(folder / "ids.npy", np.unique(graph.edges))
    return folder / "state"


def _seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def _medians(seconds: Callable[[Path, list[int]], float], times: int, ids: int = 1) -> str:
    random, states = np.random.default_rng(times), [_state(vertices) for vertices in _SIZES]
    asked = [random.choice(np.load(state.with_name("ids.npy")), (times, ids)).tolist() for state in states]
    large, small = np.median([[*map(seconds, states, each)] for each in zip(*asked, strict=True)], axis=0)
    return ratio(large, small, "s") if small > 0.1 else ratio(1e6 * large, 1e6 * small, "µs")


def lookup(_: Path) -> Rows:
    opened = {state: StoredClustering(state) for state in map(_state, _SIZES)}
    measurements = (
        ("The whole command", lambda state, ids: corrclust("lookup", state, *ids).seconds, 11, 1),
        ("The Python call", lambda state, ids: _seconds(lambda: opened[state].lookup(ids)), 1001, 1),
        ("With the members", lambda state, ids: _seconds(lambda: opened[state].lookup(ids, members=True)), 1001, 1),
        ("Opening and one call", lambda state, ids: _seconds(lambda: StoredClustering(state).lookup(ids)), 201, 1),
        ("10,000 ids in one call", lambda state, ids: _seconds(lambda: opened[state].lookup(ids)), 11, 10_000),
    )
    for name, *how in measurements:
        yield f"{name}, in 2 M vertices over 20,000", _medians(*how)
    printed = measure(sys.executable, "-c", _LOADS_BEAM, "lookup", _state(_SIZES[0]), 0).printed
    yield "The command loads Beam", "no" if printed.split()[-1] == "False" else "yes"


def _warm_up(_: Path) -> None:
    corrclust("lookup", _state(_SIZES[1]), 0, "--members")


if __name__ == "__main__":
    run_measurements("lookup", (lookup,), _warm_up)
