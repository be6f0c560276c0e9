"""`python -m benchmarks.matching.fit`: fits the model of confidence, and checks the constants on unseen sets."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pyarrow as pa
from sklearn.linear_model import LogisticRegression

from benchmarks.matching.generated import SHAPES, Pairs
from benchmarks.matching.labelled import LABELLED, with_variants
from benchmarks.matching.scores import pairwise_f1, well_placed
from benchmarks.matching.searched import ALL_TRUE, bridged, linked_neighbours, noisy_neighbours
from benchmarks.measure import table
from corrclust_core.base.sources import taken_apart
from corrclust_core.base.timing import Stopwatch
from corrclust_core.config.resolve import resolve
from corrclust_core.entities.confidence import Census, clues
from corrclust_core.execute.whole import instance_of
from corrclust_core.formats.adapters import adapt
from corrclust_core.graphs.labels import by_size
from corrclust_core.jobs.in_process import shards_of, split_options
from corrclust_core.objective import model as cost_model
from corrclust_core.objective.calibration import rivalry, similarity
from corrclust_core.objective.constraints import Constraints
from corrclust_core.sketch.shard import Shard
from corrclust_core.solve.pool import CandidatePool
from corrclust_core.solve.solver import solve

_ORIGINS = {one.name: one.origin for one in LABELLED}
_GENERATED_WEIGHT, _RECORDS = 0.3, 3000
_GRID = (
    (cost_model, "FULL_RESOLUTION", (0.2, 0.4, 0.8)),
    (similarity, "_UNPARTNERED", (0.01, 0.02, 0.04)),
    (similarity, "_CLEAR", (0.4, 0.5, 0.6)),
    (rivalry, "_WORTH", (1 / 4, 1 / 3, 1 / 2)),
)


@dataclass
class Job:
    pairs: Pairs
    shards: list[Shard] | None = None

    def solved(self) -> tuple[CandidatePool, np.ndarray]:
        """Gives the candidates, and the true entity of each vertex."""
        given = {"match": True, "one_per_source": self.pairs.sources is not None}
        options, reading = split_options(given)
        if self.shards is None:
            graph = adapt(self.pairs.table(), self.pairs.records(), reading)
            self.shards = [load() for load in shards_of(graph.blocks(reading), graph.rows, options)]
        instance = instance_of(self.shards, resolve(options))
        records = taken_apart(instance.graph.vertices.names)[1].cast(pa.int64()).to_numpy()
        return solve(instance, options, None, Stopwatch()), self.pairs.entities[records]


def examples(pairs: Pairs, weight: float) -> list[np.ndarray]:
    """For some records: the clues, whether it is well placed, and a weight that keeps a large set from ruling."""
    pool, entities = Job(pairs).solved()
    instance, labels = pool.instance, by_size(pool.winner)
    census, judged = Census.of(labels, instance.study), Constraints.none(0).judged
    some = slice(None, None, max(1, len(labels) // _RECORDS))
    given = clues(instance.model.calibration, instance.odds, instance.problem, judged, labels, census)[some]
    alone = (np.bincount(labels)[labels[some]] == 1).astype(int)
    return [given[:, 1:], well_placed(labels, entities)[some], weight / np.sqrt(np.bincount(alone)[alone])]


def coefficients() -> dict[str | None, np.ndarray]:
    """Gives the coefficients as they come out with each origin left out, and under None with none left out."""
    sets = [(one.origin, examples(pairs, 1)) for one in LABELLED for pairs in with_variants(one.pairs())]
    invented = [*SHAPES.values(), noisy_neighbours, linked_neighbours]
    jobs = [shape(1000, 0) for shape in invented] + [bridged(job(600, 0), 0) for job in list(ALL_TRUE.values())[1::4]]
    sets += [("", examples(pairs, _GENERATED_WEIGHT)) for pairs in jobs]

    def without(origin: str | None) -> np.ndarray:
        given, right, weights = map(np.concatenate, zip(*(rows for its, rows in sets if its != origin), strict=True))
        model = LogisticRegression(fit_intercept=False, C=0.05, solver="newton-cholesky")
        return model.fit(given.astype(np.float64), right, weights / weights.mean()).coef_[0].round(2)

    return {origin: without(origin) for origin in (None, *dict.fromkeys(_ORIGINS.values()))}


def check_constants(jobs: dict[str, Job]) -> None:
    """Each set is scored with the constants that are best for the sets of other origins."""
    scores = []
    for values in itertools.product(*(values for _, _, values in _GRID)):
        patches = [
            mock.patch.object(module, name, value) for (module, name, _), value in zip(_GRID, values, strict=True)
        ]
        for patch in patches:
            patch.start()
        pools = (job.solved() for job in jobs.values())
        scores.append([pairwise_f1(pool.winner, entities) for pool, entities in pools])
        mock.patch.stopall()
    grid = np.array(scores)
    origins = np.array([_ORIGINS[name] for name in jobs])
    unseen = grid[np.argmax(grid @ (origins[:, None] != origins), axis=0), np.arange(len(jobs))]
    rows = {
        "left out": unseen,
        "worst constants": grid[np.argmin(grid.sum(axis=1))],
        "as released": grid[len(grid) // 2],
    }
    print(
        table(
            ["F1", *jobs, "mean"], ([name, *(f"{f1:.3f}" for f1 in (*row, row.mean()))] for name, row in rows.items())
        )
    )


if __name__ == "__main__":
    print("COEFFICIENTS", coefficients()[None].tolist(), flush=True)
    check_constants({one.name: Job(one.pairs()) for one in LABELLED})
