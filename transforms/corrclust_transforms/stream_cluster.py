"""The last step of a stream, which gives each period's difference to the engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from corrclust_core.base.options import Options
from corrclust_core.jobs.periods.period import Period, cluster_period
from corrclust_core.sketch.encoding import decode_shard, encode_shard
from corrclust_core.store.schedule import Schedule
from corrclust_core.store.snapshot import Snapshot
from corrclust_transforms import metrics
from corrclust_transforms.files import FILES
from corrclust_transforms.stream_difference import DatedShards
from corrclust_transforms.stream_snapshot import SnapshotStore
from corrclust_transforms.stream_state import (
    Closing,
    Difference,
    Piece,
    Progress,
    StateCoder,
    Total,
    joined,
    refill,
    taken,
)


@dataclass(frozen=True, eq=False)
class StreamPeriod(Period):
    """A period that counts the rows that came between the last closing and its own, whatever their times."""

    read_rows: int = 0
    rejected_rows: int = 0


class ClusterPeriods(beam.DoFn):
    PROGRESS = ReadModifyWriteStateSpec("progress", StateCoder())
    SHARDS = BagStateSpec("shards", StateCoder())
    MANIFEST = ReadModifyWriteStateSpec("engine", StateCoder())
    BLOBS = BagStateSpec("blobs", StateCoder())
    # Before version 2, the last clustering. The snapshot takes it over.
    LINEAGE = ReadModifyWriteStateSpec("lineage", StateCoder())
    MORE = BagStateSpec("more", StateCoder())

    def __init__(
        self, options: Options, schedule: Schedule, shards: int, changes_only: bool, entities: bool = False
    ) -> None:
        self._options, self._schedule, self._shards, self._full = options, schedule, shards, not changes_only
        self._store, self._entities = SnapshotStore(), entities

    def process(
        self,
        element: tuple[int, Any],
        state: Any = beam.DoFn.StateParam(PROGRESS),
        shards: Any = beam.DoFn.StateParam(SHARDS),
        manifest: Any = beam.DoFn.StateParam(MANIFEST),
        blobs: Any = beam.DoFn.StateParam(BLOBS),
        lineage: Any = beam.DoFn.StateParam(LINEAGE),
        more: Any = beam.DoFn.StateParam(MORE),
    ) -> Iterator[Period]:
        (closing, piece), progress = element[1], state.read() or Progress()
        shards.add(piece)
        index, count = (piece.index, piece.count) if isinstance(piece, Piece) else (0, 1)
        progress.closings[closing.turn] = closing
        progress.arrived[closing.turn] = progress.arrived.get(closing.turn, 0) + (not index)
        progress.missing[closing.turn] = progress.missing.get(closing.turn, 0) + (-1 if index else count - 1)
        while (closing := progress.closings.get(progress.turn)) and self._is_complete(closing, progress):
            for by_turn in (progress.closings, progress.arrived, progress.missing):
                by_turn.pop(closing.turn, None)
            progress.turn += 1
            earlier = taken(lineage, more)
            snapshot = Snapshot.following(earlier) if earlier else self._store.read(manifest, blobs)
            difference, held = DatedShards.joined([*map(DatedShards.of, _take_turn(shards, closing.turn))])
            result, snapshot = cluster_period(
                snapshot,
                difference,
                closing.period,
                self._schedule,
                self._options,
                FILES,
                self._full,
                self._entities,
                held=held,
            )
            self._store.write(snapshot, manifest, blobs)
            metrics.DECODE_FAILURES.inc(result.clustering.summary.decode_failures)
            rows = ("late_rows", "expired_rows", "read_rows", "rejected_rows")
            yield StreamPeriod(**vars(result) | {name: getattr(closing, name) for name in rows})
        state.write(progress)

    def _is_complete(self, closing: Closing, progress: Progress) -> bool:
        begun = progress.arrived[closing.turn] == (closing.shards or self._shards)
        return begun and not progress.missing.get(closing.turn)


def _take_turn(bag: Any, turn: int) -> list[bytes]:
    """The shards that add up to this turn's difference."""
    due, later = list[bytes](), list[Any]()
    for item in joined(bag.read()):
        if isinstance(item, Piece) or item.turn != turn:
            later.append(item)
        elif item.shard:
            due.append(item.shard)
            if isinstance(item, Total):  # What its range sends next has all of it again, whichever version sends it.
                later.append(Difference(turn + 1, encode_shard(-decode_shard(item.shard))))
    refill(bag, later)
    return due
