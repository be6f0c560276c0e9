"""Turns a matcher's log odds into the weights of the usual cost, in the way that was chosen for the whole job."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.arrays import Float32s, Float64s, Int32s
from corrclust_core.graphs.graph import Graph, Labels, weights_at
from corrclust_core.objective.calibration.bridges import bridge_ends
from corrclust_core.objective.calibration.closure import count_failures, failure_rates
from corrclust_core.objective.calibration.places import places_in_rows
from corrclust_core.objective.strengths import against_threshold, probability

Weighing = Literal["odds", "places", "cliques", "groups"]
"""A pair's weight follows its log odds, or its places among its ends' nearest neighbours. The last two are
for separate groups of pairs that all seem true: cliques keep their outliers, and other groups all but their bridges."""

FULL_RESOLUTION = 0.4
"""The price of an unlisted pair where nothing was lost."""
HALVING = np.array([0.02, 0.1])
"""The failure rates at which an unlisted pair, and one that scores against, count half."""
_BRIDGE = -0.01
"""The weight of a bridge. It parts what nothing else joins."""


@dataclass(frozen=True)
class Calibration:
    """How the scores of a matching job become weights. States and summaries store it, so a new field has a default."""

    cut: float
    """The threshold in log odds."""
    slope: float
    """This factor stretches scores that are bunched together."""
    threshold: float
    threshold_given: bool
    """Whether the weights are those that `cluster` has at this threshold."""
    rival_margin: float | None
    """With `one_per_source`, the margin at which a link gains a weight of 1 more."""
    failures: tuple[float, float]
    """The shares of almost surely true pairs that are unlisted and that score against, at a typical record."""
    resolution: float
    """The price of an unlisted pair at a typical record."""
    reasons: dict[str, str]
    weighing: Weighing = "odds"
    top: float = 1.0
    """By places, the highest score. Among groups, the highest that a bridge may have."""
    bridge_degree: int = 0
    """Among groups, the fewest links at each end of a bridge, or 0 if bridges cannot be told from other links."""
    warnings: list[str] = field(default_factory=list)
    labels: int = 0
    """How many labels chose it, or 0 if it was read off the pairs."""

    @property
    def has_discounts(self) -> bool:
        return self.weighing != "places"

    def margins(self, odds: NDArray[np.floating]) -> Float64s:
        """Gives how far the log odds lie above the threshold, once they have been stretched."""
        return self.slope * (odds.astype(np.float64) - self.cut)

    def heights(self, odds: NDArray[np.floating]) -> Float64s:
        """Gives where the scores lie on a scale that is 0 at the threshold and 1 at `top`."""
        return (probability(odds) - self.threshold) / (self.top - self.threshold)

    def strengths(self, odds: Graph) -> Graph:
        """Weighs whole rows. By places each end has its own view of a pair, and the pair's weight is their mean."""
        if self.threshold_given or self.weighing == "groups":
            weights = against_threshold(probability(odds.weights), self.threshold).astype(np.float64)
        elif self.has_discounts:
            weights = np.tanh((margins := self.margins(odds.weights)) / 2)
            if self.rival_margin is not None:
                weights += (margins.clip(0) / self.rival_margin) ** 2
        else:
            weights = self.heights(odds.weights).clip(-1, 1)
            weights = np.where(weights > 0, 2 / (1 + places_in_rows(odds)), weights / 4) - self.resolution
        return odds._replace(weights=weights.astype(np.float32))

    def agreed(self, strengths: Graph) -> Graph:
        """Gives both entries of a pair the same weight, in a graph that has every vertex's row."""
        if self.weighing != "places":
            return strengths
        theirs = weights_at(strengths, strengths.neighbours, strengths.rows())
        return strengths._replace(weights=((strengths.weights + theirs) / 2).astype(np.float32))

    def discounts(self, links: Graph, sides: Labels, counts: Int32s | None = None) -> Float32s:
        """Gives the array (2, vertices) of each end's factor for an unlisted pair, and its factor for `discounted`."""
        if self.weighing == "groups":
            weak = links.weights <= against_threshold(np.array(self.top), self.threshold)
            return np.stack([np.ones(links.vertices), ~bridge_ends(links, weak, self.bridge_degree)]).astype(np.float32)
        counts = count_failures(links, sides, links.vertices) if counts is None else counts
        found = np.sqrt(1 / (1 + failure_rates(counts, np.array(self.failures)) / HALVING)).astype(np.float32).T.copy()
        if self.weighing == "cliques":  # A record with few of the links that its neighbours have pays as little.
            degrees = np.diff(links.offsets)
            around = np.bincount(links.rows(), degrees[links.neighbours], links.vertices)
            found[0] *= ((degrees**2 + 1) / (around + 1)).clip(None, 1)
        return found

    def discounted(self, strengths: Float32s, one: Float32s, other: Float32s) -> Float32s:
        """Applies the ends' factors. They weaken a low score, and among groups they are both 0 at a bridge."""
        if self.weighing == "groups":
            return np.where((one + other == 0) & (strengths > 0), np.float32(_BRIDGE), strengths)
        return np.where(strengths < 0, strengths * (one * other), strengths)
