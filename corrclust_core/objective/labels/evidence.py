"""What the labels and the trial clusterings say of a sample's pairs: which trial is best, and what to ask next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrclust_core.base.arrays import Bools, Float32s, Float64s, Int32s, Places
from corrclust_core.graphs.graph import Labels
from corrclust_core.objective.calibration.listing import Listing
from corrclust_core.objective.labels.belief import Belief
from corrclust_core.objective.labels.pairs import WeightedPairs, together

_LEAST_GAIN = 0.002
_ONWARD_CAUTION = 1.5
"""Once a trial has gained, a further step risks only some of that gain."""
_LEAST_DISPUTED = 4
"""So many labels must also be on pairs that the two decide differently, or the gain would rest on the model alone."""
_COUNTING = 0.2
"""How much it counts that a question sharpens the precision and recall, beside deciding between trials."""


@dataclass(frozen=True)
class Evidence:
    pairs: WeightedPairs
    joined: Bools
    """The array (pairs, trials)."""
    belief: Belief
    same: Bools
    """What each label says."""
    fair: Bools
    """Which labels were not picked for what they were likely to say. Only those say anything of other pairs."""
    random: np.random.Generator

    @classmethod
    def of(
        cls,
        listing: Listing,
        trials: Labels,
        unsteadiness: float,
        judged: Int32s,
        fair: Bools,
        random: np.random.Generator,
        finished: Labels | None = None,
    ) -> Evidence:
        """The pairs of a `finished` clustering are weighed too. It has followed the labels, so it is no clue."""
        pairs = WeightedPairs.of(listing, trials if finished is None else np.vstack([trials, finished]), judged, random)
        belief = Belief.of(joined := together(trials, pairs.ends), pairs.odds, pairs.weights, unsteadiness)
        return cls(pairs, joined, belief, judged[:, 2] > 0, fair, random)

    @cached_property
    def _draws(self) -> tuple[Float32s, Float32s]:
        """The `chances`, and those that the labelled pairs had before they were set."""
        chances = self.belief.drawn(self.pairs.labelled[self.fair], self.same[self.fair], self.random)
        before, chances[:, self.pairs.labelled] = chances[:, self.pairs.labelled], self.same
        return chances, before

    @property
    def chances(self) -> Float32s:
        """The array (draws, pairs). A labelled pair has 0 or 1."""
        return self._draws[0]

    @cached_property
    def scores(self) -> Float64s:
        """The array (draws, trials) of F1, once the labelled pairs have been put right in every trial."""
        weights, labelled = self.pairs.weights.astype(np.float32), self.pairs.labelled
        counted = self.joined * weights[:, None]
        counted[labelled] = (self.same * weights[labelled])[:, None]
        return 2.0 * (self.chances @ counted) / (counted.sum(axis=0) + (self.chances @ weights)[:, None] + 1e-9)

    def best(self, standing: int, caution: float) -> int:
        """Goes from the standing trial to the one that is most surely better, for as long as there is one.

        A gain in F1 counts as sure after `caution` standard deviations have been taken off.
        """
        judged = self.joined[self.pairs.labelled[self.fair]]
        is_seen = (judged != judged[:, standing, None]).sum(axis=0) >= _LEAST_DISPUTED
        while True:
            gains = self.scores - self.scores[:, standing, None]
            if (sure := is_seen * (gains.mean(axis=0) - caution * gains.std(axis=0))).max() <= _LEAST_GAIN:
                return standing
            standing, caution = int(sure.argmax()), _ONWARD_CAUTION

    def are_complaints(self, some: Bools, trial: int) -> bool:
        """Whether some labels seem to have been picked because they go against this trial.

        They do if nearly all go against it, or if some do and all say yes, as in a list of known matches. So they do
        if more go against it than is likely, among its joined pairs or among the others, unless they look like a
        sample of the listed pairs that another trial fits far better.
        """
        rows, same = self.pairs.labelled[some], self.same[some]
        joined, chances = self.joined[rows, trial], self._draws[1][:, some]
        against, drawn = same != joined, (self.random.random(chances.shape) < chances) != joined
        excesses = (against[side].sum() - np.quantile(drawn[:, side].sum(axis=1), 0.95) for side in (joined, ~joined))
        listed = self.pairs.weights * ~np.isnan(self.pairs.odds)
        share = listed @ self.joined[:, trial] / (listed.sum() + 1e-9)
        is_sample = abs(joined.mean() - share) <= 2 * np.sqrt(share * (1 - share) / len(rows))
        is_fitted = 2 * (self.joined[rows] != same[:, None]).sum(axis=0).min() < against.sum()
        are_known_matches = same.all() and against.any()
        return bool(
            against.mean() >= 0.75 or are_known_matches or (max(excesses) > 1 and not (is_sample and is_fitted))
        )

    def questions(self, allowed: Bools, count: int) -> Places:
        """Draws pairs at random, the more often the more doubtful they are and the more the likely trials differ."""
        votes = self.joined @ np.bincount(self.scores.argmax(axis=1), minlength=self.joined.shape[1]) / len(self.scores)
        doubt = (chances := self.chances.mean(axis=0)) * (1 - chances)
        counted = _COUNTING * np.sqrt(doubt) * (votes + ~np.isnan(self.pairs.odds) * np.sqrt(chances))
        rates = allowed * self.pairs.weights * (doubt * 4 * votes * (1 - votes) + counted)
        return np.argsort(-rates / self.random.exponential(size=len(rates)))[: min(count, np.count_nonzero(rates))]
