"""The steps after the rounds, which find what the job must give besides its final clusters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Float32s, Int32s
from corrclust_core.entities.centrality import centrality_of_rows
from corrclust_core.execute.partitioned.flow import Flow, Items
from corrclust_core.execute.partitioned.plan import ExecutionPlan
from corrclust_core.execute.partitioned.result import Outcome
from corrclust_core.execute.partitioned.rows import VertexRows


class Centralities(NamedTuple):
    members: Int32s
    values: Float32s


def with_centrality(
    flow: Flow, outcome: Outcome | None, rows: Items[VertexRows], execution: ExecutionPlan
) -> Outcome | None:
    found = flow.each("write centralities", _measure, rows, outcome, execution).of(Centralities)
    return flow.gather("write outcome with centralities", _collect, [found], outcome)


def _measure(rows: VertexRows, outcome: Outcome | None, execution: ExecutionPlan) -> Iterator[Centralities]:
    assert outcome
    own, are_odds = outcome.labels[rows.members], execution.config.score_threshold is None
    yield Centralities(rows.members, centrality_of_rows(rows.samples, own, outcome.labels, are_odds))


def _collect(found: Iterable[Centralities], outcome: Outcome | None) -> Outcome | None:
    if outcome is None:
        return None
    centrality = np.empty(len(outcome.labels), np.float32)
    for members, values in found:
        centrality[members] = values
    return outcome._replace(centrality=centrality)
