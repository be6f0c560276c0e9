"""Chooses the sketch that the options call for, and builds it in one process."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from corrclust_core.options import Options
from corrclust_core.sketch.builder import Sketcher
from corrclust_core.sketch.shard import Shard, ShardSum, SketchConfig
from corrclust_core.threads import Threads
from corrclust_core.updates import UpdateBlock


def new_sketcher(options: Options, shards: int) -> Sketcher:
    config, threads = SketchConfig(options.seed, options.capacity), Threads.for_workers(options.workers)
    return Sketcher(config, shards, threads, keep_negative=options.model != "complete")


def sketch_blocks(blocks: Iterable[UpdateBlock], options: Options, shards: int) -> dict[int, Shard]:
    sketcher, sums = new_sketcher(options, shards), defaultdict[int, ShardSum](ShardSum)
    for key, shard in sketcher.sketch(blocks):
        sums[key].add(shard)
    return dict(zip(sums, Threads.for_workers(options.workers).map(ShardSum.total, sums.values()), strict=True))
