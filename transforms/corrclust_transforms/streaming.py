"""The clusters at the end of each period of an unbounded stream.

                  ┌─ receipts ─► gate ─┐
    blocks ─ split┤                    ▼
                  └─ batches ──────► admit ─► sketch ─► one state for each vertex shard ─► last stage ─► periods

An edge lives in two shards, which must agree on whether it came in time. So one gate decides that for every batch, from
its receipt alone, while the rows wait on any worker. It closes a period when the watermark passes the period's end plus
the allowed lateness, and tells the shards how many batches belong to it. The stages behind it count, and so rely on no
order of arrival.

Flink finds saved state by the names and the order of these steps, and by the names of the state. They must not change.
Even a step without state of its own, such as the one behind the reshuffle, is in a savepoint and must be found.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from corrclust_core.base.errors import InputError
from corrclust_core.base.options import Options
from corrclust_core.history.lineage import Lineage
from corrclust_core.history.period import Period, cluster_total
from corrclust_core.history.schedule import Duration, Schedule, require_linear, seconds_of
from corrclust_core.sketch.encoding import decode_shard, encode_shard
from corrclust_core.sketch.shard import Shard
from corrclust_core.sketch.sums import ShardSum
from corrclust_core.stages.sketching import sketch_blocks
from corrclust_transforms import metrics
from corrclust_transforms.files import FILES
from corrclust_transforms.stream_gate import Admit, Gate, Split
from corrclust_transforms.stream_state import Batch, Closing, Piece, Progress, StateCoder, cut, joined

SHARDS = 8
"""The first release always had this many."""
_BATCHES_BETWEEN_MERGES = 32


@dataclass(frozen=True, eq=False)
class StreamPeriod(Period):
    """With the rows that came between the closing of the period before and its own, whatever their times."""

    read_rows: int = 0
    rejected_rows: int = 0


class StreamResults(NamedTuple):
    """The two outputs of `ClusterStream`."""

    periods: beam.PCollection
    """A `Period` for each period from the first row's to the last row's."""
    dead_letters: beam.PCollection
    """A `RejectedRow` for each row that could not be read, or that came too late for its window."""


class ClusterStream(beam.PTransform):
    """From blocks of updates in the global window to `StreamResults`.

    A row's event time is in its block's time column, or else is the timestamp of the block.

    Args:
        options: The run's options.
        every: The length of a period, such as "1m".
        window: How much history a period's graph covers. None is all of it.
        allowed_lateness: How long after its end, by the watermark, a period stays open. Later rows count from the next
            open period on.
        shards: How many ranges of vertices have a state of their own. A restored stream keeps the number that it began
            with.
        idle_after: A partition of `ReadKafkaUpdates` that has been silent for this long holds no period open. None
            waits for the watermark alone.
    """

    def __init__(
        self,
        options: Options = Options(),
        *,
        every: Duration,
        window: Duration | None = None,
        allowed_lateness: Duration = 0,
        shards: int = SHARDS,
        idle_after: Duration | None = None,
    ) -> None:
        super().__init__()
        require_linear(options)
        self._options, self._schedule, self._shards = options, Schedule.of(every, window), shards
        self._lateness = seconds_of(allowed_lateness, "--allowed-lateness")
        self._idle_after = None if idle_after is None else seconds_of(idle_after, "--idle-after")
        if self._idle_after == 0:
            raise InputError("--idle-after is 0; expected a second or more, such as 5m.")
        if shards < 1:
            raise InputError(f"--shards is {shards}; expected 1 or more.")

    def expand(self, blocks: beam.PCollection) -> Any:
        keyed = tuple[int, Any]
        receipts = blocks | "Split" >> beam.ParDo(Split(self._schedule)).with_output_types(keyed)
        gate = beam.ParDo(Gate(self._schedule, self._lateness, self._shards, self._idle_after))
        gated = receipts | "Gate" >> gate.with_output_types(keyed).with_outputs("closings", main="verdicts")
        admitted = (
            (_other_output(receipts, "rows"), gated.verdicts)
            | "Meet" >> beam.Flatten()
            | "Admit" >> beam.ParDo(Admit()).with_outputs("dead", main="batches")
        )
        sketched = (
            admitted.batches
            | beam.Reshuffle()
            | "Sketch" >> beam.FlatMap(_sketch, self._options).with_output_types(keyed)
        )
        # Closings go round the reshuffle, which would drop those that the end of the stream sets off.
        closings = gated.closings | "Announce" >> beam.FlatMap(_announce, self._shards).with_output_types(keyed)
        periods = (
            (sketched, closings)
            | beam.Flatten()
            | "Keep" >> beam.ParDo(_KeepShard(self._schedule)).with_output_types(keyed)
            | "Cluster" >> beam.ParDo(_ClusterPeriods(self._options, self._schedule, self._shards))
        )
        return StreamResults(periods, admitted.dead)


def _other_output(main: beam.PCollection, tag: str) -> beam.PCollection:
    """What `with_outputs` does. That would also wrap the step, and so change the ids of the gate's state and timers."""
    other = beam.PCollection(main.pipeline, tag, main.element_type, is_bounded=main.is_bounded)
    other.producer = main.producer
    main.producer.transform.output_tags.add(tag)
    main.producer.add_output(other, tag)
    return other


def _announce(closing: Any, shards: int) -> list[tuple[int, Any]]:
    return [(key, closing) for key in range(closing.shards or shards)]


def _sketch(batch: Any, options: Options) -> Iterator[tuple[int, Any]]:
    """Every shard hears of every batch, so that each can tell when it has them all."""
    parts = sketch_blocks([batch.content], options, batch.shards)
    for key in range(batch.shards):
        yield key, Batch(batch.counts_from, batch.period, encode_shard(parts[key]) if key in parts else None)


def _sum(shards: list[Shard]) -> bytes | None:
    total = ShardSum()
    for shard in shards:
        total.add(shard)
    return encode_shard(total.total()) if shards else None


def _merged(batches: Any) -> list[Batch]:
    groups = defaultdict(list)
    for batch in joined(batches):
        groups[batch.counts_from, batch.period].append(batch)
    return [
        group[0]
        if len(group) == 1
        else Batch(*key, _sum([decode_shard(b.content) for b in group if b.content]), sum(b.parts for b in group))
        for key, group in groups.items()
    ]


class _KeepShard(beam.DoFn):
    PROGRESS = ReadModifyWriteStateSpec("progress", StateCoder())
    WAITING = BagStateSpec("waiting", StateCoder())
    HELD = BagStateSpec("held", StateCoder())
    TOTAL = ReadModifyWriteStateSpec("total", StateCoder())
    MORE = BagStateSpec("more", StateCoder())

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def process(
        self,
        element: tuple[int, Any],
        state: Any = beam.DoFn.StateParam(PROGRESS),
        waiting: Any = beam.DoFn.StateParam(WAITING),
        held: Any = beam.DoFn.StateParam(HELD),
        total: Any = beam.DoFn.StateParam(TOTAL),
        more: Any = beam.DoFn.StateParam(MORE),
    ) -> Iterator[tuple[int, Any]]:
        message, progress = element[1], state.read() or Progress()
        if isinstance(message, Closing):
            progress.closings[message.turn] = message
        else:
            waiting.add(message)
            progress.arrived[message.counts_from] = progress.arrived.get(message.counts_from, 0) + 1
            progress.unmerged = (progress.unmerged + 1) % _BATCHES_BETWEEN_MERGES
            if not progress.unmerged:
                _refill(waiting, _merged(waiting.read()))
        while (closing := progress.closings.get(progress.turn)) and progress.arrived.get(
            closing.period, 0
        ) == closing.batches:
            del progress.closings[progress.turn]
            progress.arrived.pop(closing.period, None)
            progress.turn += 1
            encoded = self._close(closing.period, waiting, held, _Large(total, more))
            yield from ((0, (closing, piece)) for piece in cut((closing.turn, encoded)))
        state.write(progress)

    def _close(self, period: int, waiting: Any, held: Any, total: "_Large") -> bytes | None:
        batches = _merged(waiting.read())
        due = [batch for batch in batches if batch.counts_from == period and batch.content]
        _refill(waiting, [batch for batch in batches if batch.counts_from != period])
        shards = [decode_shard(encoded) for encoded in (total.read(), *(batch.content for batch in due)) if encoded]
        if self._schedule.window:
            earlier = list(joined(held.read()))
            shards += [
                -decode_shard(batch.content) for batch in earlier if not self._schedule.covers(period, batch.period)
            ]
            _refill(held, [batch for batch in earlier if self._schedule.covers(period, batch.period)] + due)
        if encoded := _sum(shards):
            total.write(encoded)
            metrics.SHARD_BYTES.update(len(encoded))
        return encoded


def _refill(bag: Any, values: Iterable[Any]) -> None:
    bag.clear()
    for value in values:
        for piece in [value] if isinstance(value, Piece) else cut(value):
            bag.add(piece)


class _Large(NamedTuple):
    """Bytes of any length in state: the first piece in a cell, and any others in a bag."""

    first: Any
    more: Any

    def read(self) -> bytes | None:
        return next(joined([self.first.read(), *self.more.read()]))

    def write(self, value: bytes) -> None:
        first, *more = cut(value)
        self.first.write(first)
        _refill(self.more, more)


class _ClusterPeriods(beam.DoFn):
    PROGRESS = ReadModifyWriteStateSpec("progress", StateCoder())
    SHARDS = BagStateSpec("shards", StateCoder())
    LINEAGE = ReadModifyWriteStateSpec("lineage", StateCoder())
    MORE = BagStateSpec("more", StateCoder())

    def __init__(self, options: Options, schedule: Schedule, shards: int) -> None:
        self._options, self._schedule, self._shards = options, schedule, shards

    def process(
        self,
        element: tuple[int, Any],
        state: Any = beam.DoFn.StateParam(PROGRESS),
        shards: Any = beam.DoFn.StateParam(SHARDS),
        first: Any = beam.DoFn.StateParam(LINEAGE),
        more: Any = beam.DoFn.StateParam(MORE),
    ) -> Iterator[Period]:
        (closing, piece), progress, lineage = element[1], state.read() or Progress(), _Large(first, more)
        shards.add(piece)
        index, count = (piece.index, piece.count) if isinstance(piece, Piece) else (0, 1)
        progress.closings[closing.turn] = closing
        progress.arrived[closing.turn] = progress.arrived.get(closing.turn, 0) + (not index)
        progress.missing[closing.turn] = progress.missing.get(closing.turn, 0) + (-1 if index else count - 1)
        while (closing := progress.closings.get(progress.turn)) and self._is_complete(closing, progress):
            due, later = list[Any](), list[Any]()
            for item in joined(shards.read()):
                (due if isinstance(item, tuple) and item[0] == closing.turn else later).append(item)
            _refill(shards, later)
            for by_turn in (progress.closings, progress.arrived, progress.missing):
                by_turn.pop(closing.turn, None)
            progress.turn += 1
            before = Lineage.decode(saved) if (saved := lineage.read()) else Lineage()
            decoded = (decode_shard(encoded) for _, encoded in due if encoded)
            result, following = cluster_total(decoded, closing.period, self._schedule, before, self._options, FILES)
            lineage.write(following.encode())
            metrics.DECODE_FAILURES.inc(result.clustering.summary.decode_failures)
            rows = ("late_rows", "expired_rows", "read_rows", "rejected_rows")
            yield StreamPeriod(**vars(result) | {name: getattr(closing, name) for name in rows})
        state.write(progress)

    def _is_complete(self, closing: Closing, progress: Progress) -> bool:
        begun = progress.arrived[closing.turn] == (closing.shards or self._shards)
        return begun and not progress.missing.get(closing.turn)
