"""The chance that a record is with the right records.

It is, when most of its cluster is its own entity, and most of its entity is in its cluster. A small logistic model
gives that chance from the links around the record. `python -m benchmarks.matching.fit` fits its coefficients. Labels
then shift it, so that its mean is the share of records that they show to be well placed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Bools, Float32s, Float64s, Int32s
from corrclust_core.graphs.graph import Graph, Labels, from_edges
from corrclust_core.graphs.matrices import sum_graphs
from corrclust_core.objective.calibration.settings import Calibration
from corrclust_core.objective.labels.accuracy import Accuracy
from corrclust_core.objective.labels.study import USUAL_UNSTEADINESS, Study
from corrclust_core.objective.problem import Problem
from corrclust_core.objective.strengths import probability
from corrclust_core.solve.refine.margins import cheapest_moves

_FAR = 8.0
"""Log odds beyond this say no more."""
_MANY = 16
_VERDICT = 1000.0
"""The weight of a labelled pair, which outweighs any score."""
COEFFICIENTS = np.array([2.19, 0.7, 2.18, 0.62, -0.33, 1.6, -0.31, -0.4, -1.33, 2.79, -1.32, -2.35, -0.74, -1.74])
_MODEL_ERROR = 0.08
"""The model's mean is about so far off on a new set. Labels that are no surer than that move it half the way."""


class Census(NamedTuple):
    """The statistics of a whole job's clusters, which its parts share. States store it, so new fields have defaults."""

    usual_size: float
    """The mean size of the clusters that have several records."""
    rarity: float
    """Near 1 if lone records are rare, and near 0 if they are common."""
    unsteadiness: float = USUAL_UNSTEADINESS
    """As the `Study` has it."""
    company_shift: float = 0.0
    alone_shift: float = 0.0
    """What the labels add to the log odds of a record in company, and of a lone one."""

    @classmethod
    def of(cls, labels: Labels, study: Study | None = None) -> Census:
        sizes = np.bincount(labels)
        alone = np.count_nonzero(sizes == 1)
        usual_size = (len(labels) - alone + 2) / (np.count_nonzero(sizes > 1) + 1)
        census = cls(float(usual_size), float(1 / (1 + 30 * (alone + 1) / (len(labels) + 1))))
        census = census._replace(unsteadiness=study.unsteadiness) if study else census
        return census._fitted(accuracy) if (accuracy := Accuracy.of(study, labels)) else census

    def _fitted(self, accuracy: Accuracy) -> Census:
        study, labels, listing = accuracy.study, accuracy.labels, accuracy.study.sample.listing
        given = clues(study.calibration, listing.odds, study.problem, study.judged, labels, self)[: listing.core]
        company, trust = given[:, 1] > 0, 1 / (1 + (accuracy.error() / _MODEL_ERROR) ** 2)
        share, most_alone = accuracy.shares_well_placed()
        # Labels cannot show a partner that the matcher has not listed, of which there are always some.
        least_alone = 0.95 * most_alone * (1 - study.calibration.failures[0]) ** self.usual_size
        return self._replace(
            company_shift=_shift(given[company], share, share, trust),
            alone_shift=_shift(given[~company], least_alone, most_alone, trust),
        )

    def confidence(self, given: Float32s) -> Float64s:
        return chances(given, np.where(given[:, 1] > 0, self.company_shift, self.alone_shift)).round(4)


def _shift(given: Float32s, least: float, most: float, trust: float) -> float:
    """Finds the shift that takes the mean chance this share of the way to the range that the labels allow."""
    if not len(given):
        return 0.0
    tried = np.linspace(-6, 6, 25)
    means, before = [chances(given, shift).mean() for shift in tried], chances(given, 0).mean()
    return round(float(np.interp(before + trust * (np.clip(before, least, most) - before), means, tried)), 3)


def chances(given: Float32s, shifts: Float64s | float) -> Float64s:
    """Weighs the clues. A record that could move for next to nothing has about an even chance at best."""
    return probability((given[:, 1:] * COEFFICIENTS).sum(axis=1) + shifts).clip(None, 0.5 + 2 * given[:, 0])


def clues(
    calibration: Calibration, odds: Graph, problem: Problem, judged: Int32s, labels: Labels, census: Census
) -> Float32s:
    """Gives each record's cost of moving, then the clues of one that has company, then those of one alone."""
    count, sizes = len(labels), np.bincount(labels)
    if len(judged := judged[judged[:, 0] != judged[:, 1]]):
        weights = np.where(judged[:, 2], _VERDICT, -_VERDICT).astype(np.float32)
        verdicts = from_edges(count, judged[:, 0], judged[:, 1], weights)
        odds = sum_graphs([odds, verdicts])
        problem = problem._replace(affinity=sum_graphs([problem.affinity, verdicts]).widened())
    rows, margins = odds.rows(), np.clip(calibration.margins(odds.weights), -_FAR, _FAR)
    inside = (own := labels[rows]) == labels[odds.neighbours]

    def best(entries: Bools) -> Float64s:
        found = np.full(count, -_FAR)
        np.maximum.at(found, rows[entries], margins[entries])
        return found

    cut = np.bincount(own[~inside & (margins > 0)], minlength=len(sizes))
    moving = np.clip(cheapest_moves(problem, labels)[0], 0, 4)
    alone, partner, rival = sizes[labels] == 1, best(inside), best(~inside)
    in_company = (
        1,
        np.tanh((partner - rival) / 2),
        np.bincount(rows[inside], probability(margins[inside]), count) / np.maximum(sizes[labels] - 1, 1),
        np.sqrt(moving),
        np.log(np.minimum(sizes[labels], _MANY)),
        np.log(sizes[labels] / census.usual_size).clip(-3, 0),
        np.log1p(np.minimum(np.bincount(rows[inside & (margins > 0)], minlength=count), _MANY)),
        np.log1p(cut / np.maximum(sizes, 1))[labels],
        np.log1p(100 * census.unsteadiness),
    )
    # A lone record was likely just missed where blocking loses much, lone records are rare, and entities are large.
    by_itself = 1, rival / _FAR, np.sqrt(calibration.failures[0]), census.rarity, np.log(census.usual_size)
    columns = [moving, *(clue * ~alone for clue in in_company), *(clue * alone for clue in by_itself)]
    return np.column_stack([column.astype(np.float32) for column in columns])
