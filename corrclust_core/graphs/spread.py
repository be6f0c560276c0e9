"""The error of a cost that was estimated from an audit sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrclust_core.graphs.graph import Labels
from corrclust_core.graphs.sample import EdgeSample

_STANDARD_ERRORS = 3


class Spread(NamedTuple):
    """How far an audited cost may be off. Those of different rows of a graph add."""

    variances: NDArray[np.float64] | float = 0.0
    """One for each kind of edge."""
    heaviest: float = 0.0

    @classmethod
    def of(cls, samples: Sequence[EdgeSample], resolution: float, labels: Labels, own: Labels | None = None) -> Spread:
        """`own` are the labels of the rows, where those are only some of the graph's."""
        variances, heaviest = np.zeros(len(samples)), 0.0
        for kind, sample in enumerate(samples):
            if sample.audit is not None:
                audited = sample.select(sample.audit > 1)
                graph, multiples = audited.known, np.asarray(audited.audit, np.float64)
                strengths = graph.all_weights()
                inside = (labels if own is None else own)[graph.rows()] == labels[graph.neighbours]
                effects = np.where(inside, np.maximum(-strengths, 0) - resolution, np.maximum(strengths, 0))
                variances[kind] = np.sum(multiples * (multiples - 1) * effects**2) / 2
                heaviest = max(heaviest, multiples.max(initial=1.0))
        return cls(variances, heaviest)

    def plus(self, other: Spread) -> Spread:
        return Spread(self.variances + other.variances, max(self.heaviest, other.heaviest))

    @property
    def error(self) -> float:
        """Three standard errors. With few disagreements the variance says little; the heaviest edge covers that."""
        return round(_STANDARD_ERRORS * max(float(np.sqrt(self.variances).sum()), self.heaviest), 1)
