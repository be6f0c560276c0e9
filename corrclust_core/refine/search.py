"""The refinement as a whole: several annealing runs, crossed with each other, and then group moves.

Effort is counted in entries swept, so a result depends on neither the machine nor its number of cores. Runs are
independent and share the threads; on a graph so large that one run is all the effort allows, the threads share each
sweep.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from corrclust_core.base.hashing import derive_seed
from corrclust_core.base.options import Effort
from corrclust_core.base.threads import Threads
from corrclust_core.base.timing import Deadline, advance, begin_task
from corrclust_core.graphs.graph import Labels
from corrclust_core.graphs.labels import by_first_member, singletons
from corrclust_core.graphs.objective import Objective
from corrclust_core.refine.assignment import reassign
from corrclust_core.refine.crossover import cross
from corrclust_core.refine.moves import SHARED_FROM, Mover
from corrclust_core.refine.multilevel import move_groups
from corrclust_core.refine.problem import Problem

# Temperatures are in disagreements. Dense parts settle on a layout far above the range where sparse parts do, and do
# not leave it later, so scouts start hot from singletons to offer other layouts.
_COLD, _SCOUT_HOT = 0.08, 5.0
_SCOUT_SWEEPS = 16
_ENTRIES_PER_STINT = 1 << 24


@dataclass(frozen=True)
class _Budget:
    runs: int
    entries: float
    """Swept by each run, as far as the range of sweeps allows."""
    sweeps: tuple[int, int]
    hot: float
    scouts: int
    group_rounds: int


_BUDGETS = {
    "fast": _Budget(runs=2, entries=0, sweeps=(4, 4), hot=0.7, scouts=0, group_rounds=0),
    "default": _Budget(runs=2, entries=1e8, sweeps=(12, 400), hot=0.7, scouts=6, group_rounds=2),
    "best": _Budget(runs=6, entries=1.1e9, sweeps=(100, 6000), hot=1.2, scouts=32, group_rounds=8),
}


@dataclass(frozen=True)
class _Run:
    start: Labels
    hot: float
    sweeps: int
    seed: np.uint64


def temperature_unit(objective: Objective) -> float:
    """One disagreement in the problem's units, or a typical weight where those are smaller or far larger."""
    sizes = np.abs(objective.affinity.weights)
    if objective.scale == 1 and sizes.max(initial=0) > 3 + objective.penalty:  # Which signs and scores never are.
        return float(np.median(sizes))
    return min(1 / objective.scale, float(sizes.mean()) if len(sizes) else 1.0)


def refine(
    problem: Problem,
    unit: float,
    starts: list[Labels],
    effort: Effort,
    seed: int,
    threads: Threads,
    deadline: Deadline,
    share: float = 1.0,
    exclusive: Sequence[int] | None = None,
) -> Labels:
    """Runs start from each of `starts` in turn. They get this `share` of the effort.

    The nodes of the `exclusive` sources are also assigned anew. None: all whose pairs are forbidden.
    """
    budget, entries = _BUDGETS[effort], len(problem.affinity.neighbours)
    if not entries:
        return singletons(len(problem.sizes))
    shared = entries >= SHARED_FROM
    sweeps = int(np.clip(share * budget.entries * (budget.runs if shared else 1) / entries, *budget.sweeps))
    runs = [
        _Run(starts[i % len(starts)], budget.hot, sweeps, derive_seed(seed, "run", i))
        for i in range(1 if shared else budget.runs)
    ]
    scouts = min(budget.scouts, int((1 if shared else 2) * share * budget.entries / entries / _SCOUT_SWEEPS))
    runs += [
        _Run(singletons(len(problem.sizes)), _SCOUT_HOT, _SCOUT_SWEEPS, derive_seed(seed, "scout", i))
        for i in range(scouts)
    ]
    begin_task("refine", sum(run.sweeps for run in runs), "sweeps")
    anneal = functools.partial(_anneal, problem, unit, threads, deadline.part(0.8))
    results = [anneal(run) for run in runs] if shared else threads.map(anneal, runs)
    best = results[0]
    for donor in results[1:]:
        if donor is not None and best is not None:
            best = cross(problem, best, donor)
    best = starts[0].copy() if best is None else best
    if len(runs) > 1:
        Mover(problem, best, derive_seed(seed, "descent"), threads).descend()
    # Without a penalty on size, clusters grow so large that single moves cannot do without group moves.
    for turn in range(max(budget.group_rounds // (2 if shared else 1), not problem.penalty)):
        if not deadline.passed:
            best = move_groups(problem, best, derive_seed(seed, "groups", turn), threads)
    if exclusive is None:
        exclusive = [] if problem.sources is None else np.flatnonzero(problem.sources.surcharges > 0).tolist()
    for source in [*exclusive] * (1 if len(exclusive) == 2 else 2):
        best = reassign(problem, best, source)
        Mover(problem, best, derive_seed(seed, "reassigned"), threads).descend()
    return by_first_member(best)


def _anneal(problem: Problem, unit: float, threads: Threads, deadline: Deadline, run: _Run) -> Labels | None:
    """Cools geometrically, and faster where the deadline would otherwise catch it hot."""
    allowed = deadline.left
    if allowed <= 0:
        return None
    labels = run.start.copy()
    mover = Mover(problem, labels, run.seed, threads)
    temperatures = unit * run.hot * (_COLD / run.hot) ** ((np.arange(run.sweeps) + 0.5) / run.sweeps)
    stint = max(1, _ENTRIES_PER_STINT // (len(problem.affinity.neighbours) + 8 * len(labels)))
    done = 0
    while done < run.sweeps:
        mover.anneal(temperatures[done : done + stint])
        before, done = done, min(run.sweeps, max(done + stint, int(run.sweeps * deadline.used(allowed))))
        advance("refine", done - before)
    mover.descend()
    return labels
