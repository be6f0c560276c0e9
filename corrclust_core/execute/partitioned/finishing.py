"""The steps after the rounds, which find what the job must give besides its final clusters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Float32s, Int32s
from corrclust_core.entities.centrality import centrality_of_rows
from corrclust_core.entities.earlier import lasting_ids
from corrclust_core.entities.outputs import OutputSpec
from corrclust_core.execute.partitioned.flow import Flow, Items
from corrclust_core.execute.partitioned.plan import ExecutionPlan
from corrclust_core.execute.partitioned.result import Outcome, ends_of_pieces
from corrclust_core.execute.partitioned.rows import ShardNames, VertexRows
from corrclust_core.solve.summary import with_warnings


class Centralities(NamedTuple):
    members: Int32s
    values: Float32s


def finish(
    flow: Flow,
    outcome: Outcome | None,
    output: OutputSpec,
    rows: Items[VertexRows] | None,
    names: Items[ShardNames],
    execution: ExecutionPlan,
) -> Outcome | None:
    """The `rows` are those of every vertex, if the `output` needs centralities."""
    if rows is not None:
        found = flow.each("write centralities", _measure, rows, outcome, execution).of(Centralities)
        outcome = flow.gather("write outcome with centralities", _collect, [found], outcome)
    if output.earlier is not None:
        outcome = flow.gather("review earlier ids", _carry_over, [names], outcome, execution)
    return outcome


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


def _carry_over(shards: Iterable[ShardNames], outcome: Outcome | None, execution: ExecutionPlan) -> Outcome | None:
    """Gives the clusters their lasting ids, and numbers them in the order of those."""
    if outcome is None or (earlier := execution.output.earlier) is None:
        return outcome
    names = pa.concat_arrays([shard.names for shard in sorted(shards, key=lambda shard: shard.first)])
    ids, labels, changes, warnings = lasting_ids(earlier, names, outcome.labels, execution.config)
    summary = with_warnings(outcome.summary, warnings)
    if summary.review is not None:
        places = np.empty(len(ids), np.int32)
        places[outcome.labels] = labels
        pictures = [each | {"clusters": ids[places[each["clusters"]]].tolist()} for each in summary.review["entities"]]
        summary = replace(summary, review=summary.review | {"entities": pictures})
    ends = ends_of_pieces(labels, outcome.rows)
    return outcome._replace(labels=labels, summary=summary, ends=ends, ids=ids, changes=changes)
