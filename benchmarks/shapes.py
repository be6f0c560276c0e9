"""`make bench-shapes`: how time grows on graphs of extreme shapes, and how well `--time-limit` holds on them.

Arguments pick shapes, tables (growth, limits, predictors) and efforts by name. A number is the smaller size, in edges.
Every run is a call in a warm process.
"""

from __future__ import annotations

import math
import multiprocessing
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

import corrclust_core
from benchmarks import peers
from benchmarks.measure import RESULTS, machine, table
from corrclust_core.predictors.embeddings import EmbeddingPredictor
from corrclust_core.predictors.model import ModelPredictor, PairClassifier

EDGES = 250_000
DENSE = {"clique": 4, "signed-clique": 8, "cliques": 4}
"""These are so quick that they get this many times the edges. A clique is then sampled at both sizes."""
EFFORTS = ("fast", "default")
LIMITS = (("none", 0), ("fast", 0), ("default", 1), ("best", 3))
PREDICTORS = ("spectral", "embeddings", "model", "slow function")
MOST_GROWTH = 4.5

_MOST_SECONDS, _MOST_REPEATS = 120, 6
_BEFORE_THE_LIMIT = ("sketch", "decode")


class Shape(NamedTuple):
    rows: np.ndarray
    """Distinct edges among vertices that are numbered without gaps, and a column of signs if there are any."""
    optimum: int | None


def _with_signs(rows: np.ndarray, positive: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, np.where(positive, 1, -1)])


def _with_random_signs(rows: np.ndarray) -> np.ndarray:
    return _with_signs(rows, np.random.default_rng(0).random(len(rows)) < 0.7)


def star(edges: int, centres: int = 1) -> Shape:
    """Without triangles, a cluster saves at most half its size. With few centres, it saves at most their number."""
    centre, leaf = np.divmod(np.arange(edges - edges % centres), edges // centres)
    return Shape(np.column_stack([centre, centres + leaf]), len(leaf) - centres)


def signed_star(edges: int) -> Shape:
    """Leaves are paired by negative edges, and each pair is in a conflict of its own with the centre."""
    spokes = star(edges // 3 * 2).rows
    rows = np.concatenate([spokes, spokes[:, 1].reshape(-1, 2)])
    return Shape(_with_signs(rows, rows[:, 0] == 0), edges // 3)


def path(edges: int) -> Shape:
    return Shape(np.arange(edges)[:, None] + [0, 1], edges // 2)


def grid(edges: int) -> Shape:
    side = math.isqrt(edges // 8) * 2
    places = np.arange(side**2).reshape(side, side)
    rows = np.concatenate([np.column_stack([one[:-1].ravel(), one[1:].ravel()]) for one in (places, places.T)])
    return Shape(rows, len(rows) - side**2 // 2)


def cliques(edges: int, size: int = 20) -> Shape:
    one = np.column_stack(np.triu_indices(size, 1))
    return Shape((size * np.arange(max(1, edges // len(one)))[:, None, None] + one).reshape(-1, 2), 0)


def clique(edges: int) -> Shape:
    return cliques(edges, math.isqrt(2 * edges))


def signed_clique(edges: int) -> Shape:
    """Two camps."""
    rows = clique(edges).rows
    return Shape(_with_signs(rows, rows.sum(axis=1) % 2 == 0), 0)


SHAPES: dict[str, Callable[[int], Shape]] = {
    "star": star,
    "signed-star": signed_star,
    "hubs": lambda edges: star(edges, 8),
    "path": path,
    "signed-path": lambda edges: Shape(_with_random_signs(path(edges).rows), 0),
    "grid": grid,
    "signed-grid": lambda edges: Shape(_with_random_signs(grid(edges).rows), None),
    "clique": clique,
    "signed-clique": signed_clique,
    "cliques": cliques,
    "pairs": lambda edges: cliques(edges, 2),
    "signed-pairs": lambda edges: Shape(_with_random_signs(cliques(edges, 2).rows), 0),
}


class Run(NamedTuple):
    seconds: float
    stages: dict[str, float]
    cost: int
    optimum: int | None

    @property
    def excess(self) -> str:
        if self.optimum is None:
            return ""
        return f"{self.cost / self.optimum - 1:.2%}" if self.optimum else f"{self.cost:,} over 0"


def _slow_function(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """As a call to a service might take: a tenth of a millisecond for each pair."""
    time.sleep(len(one) / 1e4)
    return np.full(len(one), 0.3)


def _predictor(kind: str, vertices: int) -> object:
    """Vectors and weights are random, since only their time matters here."""
    if kind not in ("embeddings", "model"):
        return _slow_function if kind == "slow function" else kind
    random, ids = np.random.default_rng(0), pa.array(np.arange(vertices)).cast(pa.large_string())
    vectors, *weights = (random.standard_normal(size, np.float32) for size in ((vertices, 16), (32, 64), 64, 64))
    if kind == "embeddings":
        return EmbeddingPredictor(ids, vectors)
    return ModelPredictor(PairClassifier(np.zeros(16, np.float32), np.ones(16, np.float32), *weights, 0), ids, vectors)


def _run(name: str, edges: int, options: dict[str, Any], repeats: int) -> Run:
    """The quickest of up to so many runs, as fit in a few seconds after a first that may have compiled kernels."""
    (rows, optimum), runs = SHAPES[name](edges * DENSE.get(name, 1)), []
    columns = "src,dst,sign" if rows.shape[1] > 2 else None
    if "predictor" in options:
        options["predictor"] = _predictor(options["predictor"], rows[:, :2].max() + 1)
    while len(runs) < repeats and sum(run.seconds for run in runs[1:]) < 2 and (not runs or runs[0].seconds < 15):
        start = time.perf_counter()
        result = corrclust_core.cluster(rows, columns=columns, **options)
        seconds, labels = time.perf_counter() - start, np.empty(len(result.labels), np.int64)
        labels[np.asarray(result.vertices)] = result.labels
        runs.append(Run(seconds, result.summary.seconds, peers.disagreements(rows, labels), optimum))
    return min(runs, key=lambda run: run.seconds)


def _reference(name: str, edges: int) -> float:
    """SciPy's connected components on shuffled ids: a linear method, which outgrows the caches too."""
    rows, times = SHAPES[name](edges * DENSE.get(name, 1)).rows, []
    rows = np.random.default_rng(0).permutation(count := rows[:, :2].max() + 1)[rows[:, :2]]
    for _ in range(3):
        start = time.perf_counter()
        peers.components(rows, count)()
        times.append(time.perf_counter() - start)
    return min(times)


class Runner:
    """Runs in another process, so that one that takes too long can be ended."""

    def __init__(self, edges: int) -> None:
        self.sizes = edges, 4 * edges
        self._pool = multiprocessing.get_context("spawn").Pool(1)

    def run(self, name: str, edges: int, repeats: int, **options: Any) -> Run | None:
        try:
            return self._pool.apply_async(_run, (name, edges, options, repeats)).get(_MOST_SECONDS)
        except multiprocessing.TimeoutError:
            self.close()
            self._pool = multiprocessing.get_context("spawn").Pool(1)
            return None

    def close(self) -> None:
        self._pool.terminate()
        self._pool.join()


def growth(runner: Runner, names: Sequence[str], efforts: Sequence[str]) -> str:
    rows = []
    for name in names or SHAPES:
        reference = f"{_reference(name, runner.sizes[1]) / _reference(name, runner.sizes[0]):.1f}"
        for effort in efforts or EFFORTS:
            small = runner.run(name, runner.sizes[0], _MOST_REPEATS, effort=effort)
            large = small and runner.run(name, runner.sizes[1], _MOST_REPEATS, effort=effort)
            if small is None or large is None:
                rows.append([name, effort, f"**over {_MOST_SECONDS} s**", "", "", "", ""])
            else:
                ratio, stage = large.seconds / small.seconds, max(large.stages, key=large.stages.__getitem__)
                times = f"{small.seconds:.2f}, {large.seconds:.2f}"
                slowest = f"{stage} ({small.stages.get(stage, 0):.2f}, {large.stages[stage]:.2f})"
                shown = f"**{ratio:.1f}**" if ratio > MOST_GROWTH else f"{ratio:.1f}"
                rows.append([name, effort, times, shown, reference, slowest, large.excess])
            print(*rows[-1], sep="; ", file=sys.stderr)
    sizes = f"seconds at {runner.sizes[0]:,} and {runner.sizes[1]:,} edges"
    header = ["Shape", "effort", sizes, "ratio", "SciPy's ratio", "slowest stage (seconds)", "above the optimum"]
    return table(header, rows)


def _overrun(runner: Runner, name: str, limit: float, **options: Any) -> str:
    """A limit counts from the end of decoding. An overrun is marked if it is more than a second and a tenth of it."""
    runner.run(name, runner.sizes[0] // 10, 1, time_limit=0.3, **options)
    if (run := runner.run(name, runner.sizes[1], 1, time_limit=limit, **options)) is None:
        return f"**over {_MOST_SECONDS}**"
    after = {stage: spent for stage, spent in run.stages.items() if stage not in _BEFORE_THE_LIMIT}
    over = run.seconds - sum(run.stages.get(stage, 0) for stage in _BEFORE_THE_LIMIT) - limit
    return (
        f"**{over:.1f}** ({max(after, key=after.__getitem__)})" if over > max(1, limit / 10) else f"{max(0, over):.1f}"
    )


def limits(runner: Runner, names: Sequence[str], efforts: Sequence[str]) -> str:
    rows, settings = [], [(effort, limit) for effort, limit in LIMITS if effort in efforts or not efforts]
    for name in names or SHAPES:
        rows.append([name, *(_overrun(runner, name, limit, effort=effort) for effort, limit in settings)])
        print(*rows[-1], sep="; ", file=sys.stderr)
    header = [
        f"Seconds over the limit, {runner.sizes[1]:,} edges",
        *(f"{effort}, {limit} s" for effort, limit in settings),
    ]
    return table(header, rows)


def predictors(runner: Runner, names: Sequence[str], efforts: Sequence[str]) -> str:
    rows = []
    for name in names or ("star", "grid", "signed-clique"):
        for effort in efforts or ("fast",):
            overruns = (_overrun(runner, name, 0.5, effort=effort, predictor=kind) for kind in PREDICTORS)
            rows.append([name, effort, *overruns])
            print(*rows[-1], sep="; ", file=sys.stderr)
    return table([f"Seconds over a limit of 0.5, {runner.sizes[1]:,} edges", "effort", *PREDICTORS], rows)


def main(words: list[str]) -> None:
    tables, efforts = {"growth": growth, "limits": limits, "predictors": predictors}, dict(LIMITS)
    numbers = [word for word in words if word.isdecimal()]
    if unknown := set(words) - {*SHAPES, *tables, *efforts, *numbers}:
        raise SystemExit(f"unknown: {', '.join(unknown)}. Choose from {', '.join([*SHAPES, *tables, *efforts])}.")
    names, kinds, efforts = ([word for word in known if word in words] for known in (SHAPES, tables, efforts))
    runner = Runner(int(numbers[0]) if numbers else EDGES)
    try:
        parts = [tables[kind](runner, names, efforts) for kind in kinds or tables]
    finally:
        runner.close()
    note = "; ".join(f"{name} has {times} times the stated edges" for name, times in DENSE.items()) + "."
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / "shapes.md").write_text(text := "\n\n".join([machine(), note, *parts]) + "\n")
    print(text)


if __name__ == "__main__":
    main(sys.argv[1:])
