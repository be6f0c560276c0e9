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

from corrclust_core.base.arrays import Float32s, Float64s, Int32s
from corrclust_core.base.errors import InputError
from corrclust_core.base.sources import taken_apart
from corrclust_core.config.sizing import as_flag, memory_for, working_bytes
from corrclust_core.entities.confidence import Census
from corrclust_core.entities.report_data import review_data
from corrclust_core.entities.review_queue import LISTED, PICTURES, Decisions, mixed, review_table
from corrclust_core.execute.partitioned.calibrating import Calibrated
from corrclust_core.execute.partitioned.plan import ExecutionPlan
from corrclust_core.execute.partitioned.result import Outcome, conclude
from corrclust_core.execute.partitioned.round_plan import RoundPlan, plan_round
from corrclust_core.execute.partitioned.round_state import PROVED, RoundState, loads_by_cluster, room_of
from corrclust_core.execute.partitioned.solving import PartRows, SolvedPart, collect, run_part
from corrclust_core.execute.partitioned.survey import Survey
from corrclust_core.graphs.graph import weights_at
from corrclust_core.graphs.labels import by_first_member
from corrclust_core.objective.labels.pairs import together
from corrclust_core.solve.summary import with_accuracy


class _Pairs(NamedTuple):
    ranks: Int32s
    """The array (pairs, 2)."""
    names: pa.Array
    """Those of each pair's two ends, in turn."""
    odds: Float64s


class ClosedPart(NamedTuple):
    """What the closing round finds in one part."""

    solved: SolvedPart
    saved: float
    """How much less the part costs than if every record were alone."""
    confidence: Float32s | float = 0
    doubts: _Pairs | None = None
    worth: Float64s = np.empty(0)
    pictures: dict[int, dict[str, Any]] = {}  # noqa: RUF012 (it is never changed)


def reopen(_: Iterable[None], last: RoundPlan) -> RoundState:
    states, stats = np.zeros_like(last.states), replace(last.stats, turn=0)
    return RoundState.of(last.profile, last.labels, states, stats, not last.profile.model.is_matching)


def plan_closing(
    surveys: Iterable[Survey], state: RoundState, last: RoundPlan, calibrated: Calibrated | None
) -> RoundPlan:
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
    census = Census.of(state.labels, calibrated.study if calibrated else None)
    return replace(plan, labels=state.labels, stats=stats, census=census)


def close_part(pieces: list[PartRows], execution: ExecutionPlan) -> Iterator[ClosedPart]:
    census = pieces[0].task.census
    pool, solved = run_part(pieces, execution.config)
    saved = pool.instance.audit.apart - pool.costs[pool.chosen]
    if not execution.output.entities:
        yield ClosedPart(solved, saved)
        return
    decisions = Decisions.of(pool.instance, by_first_member(pool.winner), solved.labels.astype(np.int64), census)
    picks, worth = decisions.queue(2 * LISTED)
    pictures = decisions.pictures(picks) if execution.output.report else {}
    doubts = _Pairs(solved.members[picks], decisions.names.take(picks.ravel()), decisions.pairs(picks)[2])
    yield ClosedPart(solved, saved, decisions.confidence.astype(np.float32), doubts, worth, pictures)


def _review(found: list[ClosedPart], calibrated: Calibrated, outcome: Outcome) -> pa.Table:
    """Mixes the study's questions with the most doubtful decisions of all parts."""
    lists, study = [part.doubts for part in found if part.doubts], calibrated.study
    if study:
        odds = weights_at(study.sample.listing.odds, *study.questions.T.copy())
        lists.insert(0, _Pairs(study.sample.members[study.questions], calibrated.asked, odds))
    ranks, odds = np.vstack([some.ranks for some in lists]), np.concatenate([some.odds for some in lists])
    picks = mixed(ranks, np.concatenate([part.worth for part in found]))[0][:LISTED]
    sources, ids = taken_apart(pa.concat_arrays([some.names for some in lists]))
    columns = sources if outcome.sourced else None, ids, 2 * picks, 2 * picks + 1, odds[picks]
    return review_table(*columns, together(outcome.labels, ranks[picks]))


def close(parts: Iterable[ClosedPart], plan: RoundPlan, calibrated: Calibrated | None) -> Outcome | None:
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
    assert outcome and calibrated
    outcome = outcome._replace(summary=with_accuracy(outcome.summary, calibrated.study, outcome.labels))
    if not plan.profile.execution.output.entities:
        return outcome
    queue = _review(found, calibrated, outcome)
    if outcome.summary.review is not None:
        drawn = [(some.worth[place], picture) for some in found for place, picture in some.pictures.items()]
        outcome.summary.review["entities"] = [
            picture | {"clusters": outcome.labels[picture["clusters"]].tolist()}
            for _, picture in sorted(drawn, key=lambda pair: -pair[0])[:PICTURES]
        ]
        outcome.summary.review.update(review_data(queue, plan.profile.scores))
    return outcome._replace(confidence=confidence, queue=queue)
