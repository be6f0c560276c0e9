"""Mean costs over seeds. Every cost is recounted on the whole graph, and never taken from a sketch's estimate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks import baselines
from benchmarks.paper.instances import Instance, labels_of
from benchmarks.paper.predictors import OnEdges
from corrclust_core import Clustering, Options
from corrclust_core.predictors.prediction import Predictor
from corrclust_core.sketch.geometry import Geometry
from corrclust_core.sketch.ids import fingerprints_of

ALGORITHMS = ("dynamic", "insertion-only")
COUNTERPARTS = {"dynamic": "CKLPU24", "insertion-only": "CM23"}

_BUDGET = Geometry.of(Options().capacity).pivot_budget


@dataclass(frozen=True)
class Trials:
    instance: Instance
    plain: int = 20
    """Seeds with refinement off."""
    refined: int = 5
    queue: int = round(_BUDGET)
    """The k of CM23 and of the insertion-only algorithm."""

    def run(self, algorithm: str, predictor: Predictor | str, seed: int, refine: bool = False) -> Clustering:
        capacity = Options().capacity * (self.queue / _BUDGET if algorithm == "insertion-only" else 1)
        options = {"algorithm": algorithm, "predictor": predictor, "capacity": round(capacity), "seed": seed}
        return (self.instance.cluster if refine else self.instance.pivots)(**options)

    def run_counterpart(self, algorithm: str, seed: int) -> np.ndarray:
        """With the ranks and the space of our run of that seed, so that luck is the same for both."""
        order, similar = np.argsort(fingerprints_of(self.instance.ids, seed)), self.instance.similar
        if algorithm == "dynamic":
            return baselines.cklpu24(similar, order, _BUDGET)
        return baselines.cm23(similar, order, self.queue)

    def ours(self, algorithm: str, predictor: Predictor | str, refine: bool = False) -> float:
        count = self.refined if refine else self.plain
        return self._mean(lambda seed: labels_of(self.run(algorithm, predictor, seed, refine)), count)

    def counterpart(self, algorithm: str) -> float:
        return self._mean(lambda seed: self.run_counterpart(algorithm, seed), self.plain)

    def baselines(self) -> dict[str, float]:
        costs = {name: self.counterpart(algorithm) for algorithm, name in COUNTERPARTS.items()}
        return costs | {"CLMNPT21": self.instance.agreement_cost, "best known": self.instance.reference.cost}

    def with_predictor(self, predictor: Predictor | str, on_edges: bool = False) -> dict[str, float]:
        costs = {algorithm: self.ours(algorithm, predictor) for algorithm in ALGORITHMS}
        if on_edges and not isinstance(predictor, str):
            costs["dynamic, edges only"] = self.ours("dynamic", OnEdges(predictor))
        return costs | {f"{algorithm}, refined": self.ours(algorithm, predictor, True) for algorithm in ALGORITHMS}

    def _mean(self, labels: Callable[[int], np.ndarray], count: int) -> float:
        return float(np.mean([self.instance.cost(labels(seed)) for seed in range(count)]))
