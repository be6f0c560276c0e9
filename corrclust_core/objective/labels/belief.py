"""The chance that a pair is true, learned from labels by a Bayesian logistic regression.

It sees a pair's score and which of the trial clusterings join it. The review list picks its pairs by much the same, so
the list's bias does no harm: a "no" on a high score that every trial has rejected says nothing about the threshold.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Bools, Float32s, Float64s, Places
from corrclust_core.objective.strengths import probability

_NEAR = 0.1
"""Within this standing of the edge, the log odds are taken to change as much as over each further doubling of it."""
_KNOTS = np.array([-3.5, -2.5, -1.5, 1.5, 2.5, 3.5])
_WIDE, _ODDS_AGAINST_WIDE = 4, 2.0
"""The spreads are so many times as wide where that makes the labels likelier, by more than these log odds."""
_DRAWS, _NEWTON_STEPS, _CHAIN_STEPS = 160, 30, 40


@dataclass(frozen=True)
class Belief:
    clues: Float32s
    """The array (pairs, clues)."""
    mean: Float64s
    spread: Float64s
    """With `mean`, the normal distribution of each clue's coefficient before any label."""

    @classmethod
    def of(cls, joined: Bools, odds: Float64s, weights: Float64s, unsteadiness: float) -> Belief:
        """`joined` is the array (pairs, trials), and `odds` are NaN for unlisted pairs.

        Without labels the odds are about even at the edge of what the first trial joins. They change the faster from
        there, the steadier that trial is.
        """
        is_listed, votes, first = ~np.isnan(odds), joined.sum(axis=1), joined[:, 0]
        odds, slope = np.where(is_listed, odds, -np.inf), max(0.3, 1.3 - 0.6 * np.log(20 * unsteadiness + 0.2))
        by_votes = np.arcsinh(_standing(votes + probability(odds / 4), weights, first) / _NEAR)
        by_score = _standing(odds, weights * is_listed, first) * is_listed
        bends = np.sign(_KNOTS) * np.maximum(0, np.sign(_KNOTS) * (by_votes[:, None] - _KNOTS))
        terms = (
            (np.ones(len(odds)), -0.3, 1.0),
            (by_votes, slope, 0.25 + 0.35 * slope),
            (bends, 0, 0.5),
            (by_score, 0.5, 0.5),
            (by_score * (first - 0.5), 0, 0.3),
            (~is_listed, -0.5, 1.5),
            (~is_listed * by_votes.clip(None, 0), 0.4, 0.3),
            (votes == 0, 0, 1.0),
            (first - 0.5, 0, 0.3),
            (joined[:, 1:] - joined[:, :1].astype(np.float32), 0, 0.3),
        )
        widths = [1 if clue.ndim == 1 else clue.shape[1] for clue, _, _ in terms]
        mean, spread = np.repeat([term[1:] for term in terms], widths, axis=0).T
        return cls(np.column_stack([clue.astype(np.float32) for clue, _, _ in terms]), mean, spread)

    def with_clue(self, clue: Float64s, mean: float, spread: float) -> Belief:
        clues = np.column_stack([self.clues, clue.astype(np.float32)])
        return Belief(clues, np.append(self.mean, mean), np.append(self.spread, spread))

    def drawn(self, rows: Places, same: Bools, random: np.random.Generator) -> Float32s:
        """Gives the array (draws, pairs) of chances, given the labels of some. A draw is one way that things may be.

        The draws start from the normal distribution that fits best. That overrates errors of which the labels show
        none, so a Markov chain for each draw corrects it.
        """
        usual, wide = (
            _Fit.of(self.clues[rows] * self.spread * times, self.clues[rows] @ self.mean, same) for times in (1, _WIDE)
        )
        fit, times = (wide, _WIDE) if wide.surprise() + _ODDS_AGAINST_WIDE < usual.surprise() else (usual, 1)
        held = fit.misfit(noise := random.normal(size=(len(self.mean), _DRAWS)))
        for _ in range(_CHAIN_STEPS if len(rows) else 0):
            offered = fit.misfit(moved := 0.8 * noise + 0.6 * random.normal(size=noise.shape))
            taken = offered - held < random.exponential(size=_DRAWS)
            noise[:, taken], held[taken] = moved[:, taken], offered[taken]
        coefficients = self.mean + times * self.spread * (fit.mode + noise.T @ fit.scale.T)
        halves = (coefficients / 2).astype(np.float32) @ self.clues.T
        return np.multiply(np.add(np.tanh(halves, halves), 1, halves), 0.5, halves)


class _Fit(NamedTuple):
    """Laplace's approximation, for coefficients that are standard normal before the labels."""

    clues: Float64s
    expected: Float64s
    """Each labelled pair's log odds where the coefficients are 0."""
    same: Bools
    mode: Float64s
    scale: Float64s
    """It turns standard normal noise into steps away from the mode."""

    @classmethod
    def of(cls, clues: Float64s, expected: Float64s, same: Bools) -> _Fit:
        mode = np.zeros(clues.shape[1])
        for _ in range(_NEWTON_STEPS):
            chances = probability(expected + clues @ mode)
            precision = np.eye(len(mode)) + (clues.T * chances * (1 - chances)) @ clues
            step = np.linalg.solve(precision, clues.T @ (same - chances) - mode)
            mode += step / max(1.0, np.abs(clues @ step).max(initial=0) / 2)
        return cls(clues, expected, same, mode, np.linalg.inv(np.linalg.cholesky(precision)).T)

    def misfit(self, noise: Float64s) -> Float64s:
        """For each column of noise, the log of how much likelier the approximation finds that point than it is."""
        point = self.mode[:, None] + self.scale @ noise
        odds = np.where(self.same, -1, 1)[:, None] * (self.expected[:, None] + self.clues @ point)
        return np.logaddexp(0, odds).sum(axis=0) + (point**2 - noise**2).sum(axis=0) / 2

    def surprise(self) -> float:
        """The negative log of the labels' likelihood, over all coefficients."""
        return float(self.misfit(np.zeros((len(self.mode), 1)))[0] - np.log(np.diag(self.scale)).sum())


def _standing(merits: Float64s, weights: Float64s, joined: Bools) -> Float64s:
    """Ranks pairs by merit. It is 0 where as many are better as are `joined`, 1 for half as many, and -1 for twice."""
    places = np.unique(-merits, return_inverse=True)[1]
    tied = np.bincount(places, weights)
    return -np.log2(((np.cumsum(tied) - tied / 2)[places] / max(1.0, float(weights @ joined))).clip(1 / 8, 32))
