"""The closing round of a matching job, in which every record takes part once more.

What an unlisted pair costs depends on its surroundings, so the surveys of earlier rounds only came near the cost. These
parts settle it, and find what `match` gives besides the clusters.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Float32s, Float64s
from corrclust_core.base.errors import InputError
from corrclust_core.base.sources import taken_apart
from corrclust_core.config.sizing import as_flag, memory_for, working_bytes
from corrclust_core.entities.confidence import Census
from corrclust_core.entities.report_data import review_data
from corrclust_core.entities.review_queue import LISTED, PICTURES, Decisions
from corrclust_core.execute.partitioned.plan import ExecutionPlan
from corrclust_core.execute.partitioned.result import Outcome, conclude
from corrclust_core.execute.partitioned.round_plan import RoundPlan, plan_round
from corrclust_core.execute.partitioned.round_state import PROVED, RoundState, loads_by_cluster, room_of
from corrclust_core.execute.partitioned.solving import PartRows, SolvedPart, collect, run_part
from corrclust_core.execute.partitioned.survey import Survey
from corrclust_core.graphs.labels import by_first_member


class ClosedPart(NamedTuple):
    """What the closing round finds in one part."""

    solved: SolvedPart
    saved: float
    """How much less the part costs than if every record were alone."""
    confidence: Float32s | float = 0
    queue: pa.Table | None = None
    worth: Float64s = np.empty(0)
    pictures: dict[int, dict[str, Any]] = {}  # noqa: RUF012 (it is never changed)


def reopen(_: Iterable[None], last: RoundPlan) -> RoundState:
    states, stats = np.zeros_like(last.states), replace(last.stats, turn=0)
    return RoundState.of(last.profile, last.labels, states, stats, not last.profile.model.is_matching)


def plan_closing(surveys: Iterable[Survey], state: RoundState, last: RoundPlan) -> RoundPlan:
    if state.finished:
        return last
    plan, profile = plan_round(surveys, state), state.profile
    if (plan.slots < 0).any():
        loads = loads_by_cluster(state.labels, profile.loads, state.states)
        working = working_bytes((profile.execution.memory or 0) * 1e9) - room_of(profile) + 2 * float(loads.max())
        raise InputError(
            f"an entity of {np.count_nonzero(state.labels == loads.argmax()):,} records does not fit in a part. "
            f"Use {as_flag(memory_for(working))} or more."
        )
    stats = replace(last.stats, parts=plan.stats.parts, proved_cost=0.0)
    return replace(plan, labels=state.labels, stats=stats, census=Census.of(state.labels))


def close_part(pieces: list[PartRows], execution: ExecutionPlan) -> Iterator[ClosedPart]:
    census = pieces[0].task.census
    pool, solved = run_part(pieces, execution.config)
    saved = pool.instance.audit.apart - pool.costs[pool.chosen]
    if not execution.output.entities:
        yield ClosedPart(solved, saved)
        return
    decisions = Decisions.of(pool.instance, by_first_member(pool.winner), solved.labels.astype(np.int64), census)
    entries, worth = decisions.queue()
    pictures = decisions.pictures(entries) if execution.output.report else {}
    queue = decisions.table(entries)
    if len(execution.sources) > 1 and "src_source" not in queue.column_names:  # This part has only one of the sources.
        source = pa.repeat(taken_apart(decisions.names[:1])[0].cast(pa.string())[0], len(queue))
        queue = queue.add_column(0, "src_source", source).add_column(2, "dst_source", source)
    yield ClosedPart(solved, saved, decisions.confidence.astype(np.float32), queue, worth, pictures)


def close(parts: Iterable[ClosedPart], plan: RoundPlan) -> Outcome | None:
    if plan.finished:
        return conclude([], plan)
    confidence, by_first = np.empty(len(plan.labels), np.float32), dict[int, ClosedPart]()

    def solutions() -> Iterator[SolvedPart]:
        for part in parts:
            confidence[part.solved.members] = part.confidence
            by_first[int(part.solved.members[0])] = part._replace(solved=None, confidence=0)  # type: ignore[arg-type]
            yield part.solved

    state = collect(solutions(), plan)
    found, stats = [by_first[first] for first in sorted(by_first)], state.stats
    assert stats.best
    cost = round(stats.apart - math.fsum(part.saved for part in found), 6)
    proved = int(np.count_nonzero(state.states == PROVED))
    best = stats.best._replace(cost=cost, turn=stats.turn, labels=state.labels, proved=proved)
    del state
    outcome = conclude([], replace(plan, stats=replace(stats, best=best, costs={f"round {best.turn}": cost})))
    if outcome is None or not plan.profile.execution.output.entities:
        return outcome
    order = np.argsort(-np.concatenate([part.worth for part in found]), kind="stable")[:LISTED]
    queue = pa.concat_tables([part.queue for part in found]).take(order)
    if outcome.summary.review is not None:
        drawn = [(some.worth[place], picture) for some in found for place, picture in some.pictures.items()]
        outcome.summary.review["entities"] = [
            picture | {"clusters": outcome.labels[picture["clusters"]].tolist()}
            for _, picture in sorted(drawn, key=lambda pair: -pair[0])[:PICTURES]
        ]
        outcome.summary.review.update(review_data(queue, plan.profile.scores))
    return outcome._replace(confidence=confidence, queue=queue)
