"""Estimates from the labels how right a finished clustering is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from corrclust_core.base.arrays import Bools, Float32s, Float64s
from corrclust_core.base.hashing import derive_seed
from corrclust_core.graphs.graph import Labels
from corrclust_core.graphs.labels import by_first_member
from corrclust_core.objective.labels.evidence import Evidence
from corrclust_core.objective.labels.pairs import WeightedPairs, keys_of, together
from corrclust_core.objective.labels.study import Study

_LEVEL, _BATCHES = 0.9, 32
_TAIL = 0.03
"""An interval leaves out this share of the draws at each end. Its level allows more, but the model may be off."""
_REASONABLE = 0.8
"""A trial is reasonable if it joins at least this share as many pairs as the chosen one."""


@dataclass(frozen=True)
class Accuracy:
    study: Study
    labels: Labels
    """The clusters of the sample's vertices."""
    evidence: Evidence

    @classmethod
    def of(cls, study: Study | None, labels: Labels) -> Accuracy | None:
        """`labels` are those of the whole job, by rank. Without a fair label there is no estimate."""
        if study is None or not study.fair.any():
            return None
        labels, listing = by_first_member(labels[study.sample.members]), study.sample.listing
        random = np.random.default_rng(derive_seed(study.seed, "accuracy"))
        evidence = Evidence.of(listing, study.trials, study.unsteadiness, study.judged, study.fair, random, labels)
        belief = evidence.belief.with_clue(_mended(study, labels, evidence.pairs), mean=3, spread=1)
        belief = belief.with_clue(_alike(study, labels, evidence.pairs), mean=2, spread=1)
        return cls(study, labels, replace(evidence, belief=belief))

    def figures(self) -> dict[str, Any]:
        """Gives the precision, and the recall among the listed pairs, as the summary has them."""
        pairs, chances, random = self.evidence.pairs, self.evidence.chances, self.evidence.random
        listing, mean, batches = self.study.sample.listing, chances.mean(axis=0), pairs.ends[:, 0] % _BATCHES
        # Where the core is only a sample, each batch of its records counts more or less by chance.
        times = random.exponential(size=(len(chances), _BATCHES)) ** (listing.core < listing.odds.vertices)
        joined, listed = together(self.labels, pairs.ends), ~np.isnan(pairs.odds)

        def by_batch(some: Bools) -> Float32s:
            return (batches[:, None] == np.arange(_BATCHES)) * (pairs.weights * some).astype(np.float32)[:, None]

        def true(some: Bools) -> Float64s:
            """Counts the true pairs among these in each draw, with the luck of the single pairs."""
            luck = random.normal(size=len(chances)) * np.sqrt(pairs.weights @ (some * mean * (1 - mean)))
            counts = (chances @ (weights := by_batch(some)) * times).sum(axis=1) + luck
            return counts.clip(0, times @ weights.sum(axis=0))

        found, missed = true(joined & listed), true(~joined & listed)
        judged = self.study.judged[self.study.fair]
        errors = judged[judged[:, 2] != together(self.study.trials[self.study.chosen], judged), 2]
        return {
            "labels": len(judged),
            "level": _LEVEL,
            "precision": _ratio(found + true(joined & ~listed), times @ by_batch(joined).sum(axis=0), 0 in errors),
            "recall": _ratio(found, found + missed, 1 in errors),
        }

    def error(self) -> float:
        """Gives the standard deviation of the precision."""
        counted = (self.evidence.pairs.weights * together(self.labels, self.evidence.pairs.ends)).astype(np.float32)
        return float(np.std(self.evidence.chances @ counted) / max(1.0, counted.sum()))

    def shares_well_placed(self) -> tuple[float, float]:
        """Gives the share among the records in company, and the most that it can be among the lone ones."""
        pairs, core = self.evidence.pairs, self.study.sample.listing.core
        chances, sizes = self.evidence.chances, np.bincount(self.labels)[self.labels]
        joined, in_core = together(self.labels, pairs.ends), pairs.ends < core
        # The pairs that are apart are so many that a few wild draws would rule their mean.
        true = np.where(joined, chances.mean(axis=0), np.median(chances[::4], axis=0))
        counted = in_core * (2 * pairs.weights / in_core.sum(axis=1).clip(1))[:, None]
        inside, outside = (
            np.bincount(pairs.ends.ravel(), (counted * (true * some)[:, None]).ravel(), len(sizes))[:core]
            for some in (joined, ~joined)
        )
        sizes, clusters = sizes[:core], self.labels[:core]
        company = sizes > 1
        missed = (np.bincount(clusters, outside) / np.bincount(clusters).clip(1))[clusters] / sizes
        right = inside / (sizes - 1).clip(1) / (1 + 0.3 * missed**3)
        alone = 1 / (1 + outside / 2)  # Missed partners come in groups, so few records have them all.
        return _share(right[company]), _share(alone[~company])


def _share(chances: Float64s) -> float:
    return float(chances.sum() + 0.5) / (len(chances) + 1)


def _mended(study: Study, labels: Labels, pairs: WeightedPairs) -> Float64s:
    """Gives 1 for the other pairs that a "yes" has joined, and -1 for those that a "no" has parted."""
    trial, judged, one = study.trials[study.chosen], study.judged, pairs.ends[:, 0]
    against = judged[judged[:, 2] != together(trial, judged)]
    now, before = together(labels, pairs.ends), together(trial, pairs.ends)
    gained = now & ~before & np.isin(labels[one], labels[against[against[:, 2] > 0, 0]])
    lost = before & ~now & np.isin(trial[one], trial[against[against[:, 2] == 0, 0]])
    found = gained.astype(np.float64) - lost
    found[pairs.labelled] = 0
    return found


def _alike(study: Study, labels: Labels, pairs: WeightedPairs) -> Float64s:
    """Gives how the labels between the same two groups fell, from -1 to 1. A labelled pair sees only earlier ones.

    A group is a set of records that no reasonable trial parts.
    """
    sizes, groups = pairs.weights @ together(study.trials, pairs.ends), labels.astype(np.int64)
    for trial in study.trials[sizes >= _REASONABLE * sizes[study.chosen]]:
        groups = np.unique(groups << 32 | trial, return_inverse=True)[1]
    blocks = np.unique(keys_of(groups[pairs.ends].astype(np.int32)), return_inverse=True)[1]
    sums, counts, found = np.zeros((3, len(blocks)))
    for place, block, same in zip(pairs.labelled, blocks[pairs.labelled], study.judged[:, 2], strict=True):
        found[place] = sums[block] / (counts[block] + 0.5)
        sums[block], counts[block] = sums[block] + 2 * same - 1, counts[block] + 1
    every = (sums / (counts + 0.5))[blocks]
    every[pairs.labelled] = found[pairs.labelled]
    return every


def _ratio(part: Float64s, whole: Float64s, has_errors: bool) -> list[float]:
    """Gives the estimate and its interval, in whole percents. That reaches 1 if the labels have shown no error."""
    low, middle, high = np.quantile(((part + 1e-9) / (whole + 1e-9)).clip(0, 1), [_TAIL, 0.5, 1 - _TAIL])
    return [
        round(float(middle), 3),
        float(np.floor(100 * low) / 100),
        float(np.ceil(100 * high) / 100) if has_errors else 1.0,
    ]
