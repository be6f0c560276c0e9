"""Runs the last stage in this process and within its memory: in one piece if that fits, and otherwise in parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from corrclust_core.base.memory import give_back_memory
from corrclust_core.base.result import Clustering
from corrclust_core.base.threads import Threads
from corrclust_core.base.timing import Stopwatch
from corrclust_core.config.resolve import Config
from corrclust_core.entities.outputs import OutputSpec
from corrclust_core.execute.latest import settled_within
from corrclust_core.execute.partitioned.flow import Items, LocalFlow
from corrclust_core.execute.partitioned.plan import ExecutionPlan, ShardStats
from corrclust_core.execute.partitioned.rounds import Rounds
from corrclust_core.execute.sketching import spill_store_for
from corrclust_core.execute.whole import cluster_whole
from corrclust_core.files.spool import Spool, Spooled
from corrclust_core.sketch.sums import Kept

_WORTH_A_TRIM = 3e7
"""With fewer bytes of sketch, a call would spend more time on getting its memory back than on clustering."""


def clusterings(
    shards: list[Kept], execution: ExecutionPlan, stopwatch: Stopwatch, folder: str | None = None, named: bool = True
) -> Iterator[Clustering]:
    """Clusters the shards, and empties their list to make room.

    Parts give several pieces in the order of the output or, unless `named`, one that has ranks in place of names.
    """
    config = execution.config
    if execution.memory or execution.sketch_bytes > _WORTH_A_TRIM:
        give_back_memory()
    if execution.room is None:
        yield cluster_whole((shards.pop()() for _ in range(len(shards))), config, execution.output, stopwatch)
        return
    spool, flow = Spool(folder), LocalFlow(folder, Threads.for_workers(config.workers), stopwatch)
    spooled = [(None, kept if isinstance(kept, Spooled) else spool.put(kept())) for kept in shards]
    del spool, shards[:]
    outcome = (rounds := Rounds.of(flow, execution, config)).run(Items(spooled), execution.output)
    assert outcome
    summary = replace(outcome.summary, seconds=stopwatch.seconds)
    if named:
        yield from (replace(load().clustering, summary=summary) for _, load in rounds.pieces(outcome).held)
    else:
        ranks = np.arange(len(outcome.labels))
        yield outcome._replace(summary=summary).of(ranks, ranks)


def in_rank_order(shards: list[Kept], config: Config, output: OutputSpec, stopwatch: Stopwatch) -> Clustering:
    counted = takewhile(lambda shard: shard.latest is None, (load() for load in shards))
    stats = [ShardStats.of(shard, config) for shard in counted]
    if len(stats) < len(shards):
        with stopwatch.stage("sketch"):
            shards = settled_within(shards, config, spill_store_for(config))
        stats = [ShardStats.of(load(), config) for load in shards]
    return next(clusterings(shards, ExecutionPlan.of(stats, config, output), stopwatch, named=False))
