"""The clusters at the end of each period of an unbounded stream.

                  ┌─ receipts ─► gate ─┐
    blocks ─ split┤                    ▼
                  └─ batches ──────► admit ─► sketch ─► a state for each range ─ differences ─► engine ─► periods

An edge lives in two shards, which must agree on whether it came in time. So one gate decides that for every batch, from
its receipt alone, while the rows wait on any worker. It closes a period when the watermark passes the period's end plus
the allowed lateness, and tells the shards how many batches belong to it. The stages behind it count, and so rely on no
order of arrival.

Flink finds saved state by the names and the order of these steps, and by the names of the state. They must not change.
Even a step without state of its own, such as the one behind the reshuffle, is in a savepoint and must be found.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam

from corrclust_core.base.errors import InputError
from corrclust_core.base.options import Options, require_linear
from corrclust_core.config.exclusion import with_exclusion
from corrclust_core.config.settings import with_settings
from corrclust_core.execute.sketching import sketch_blocks
from corrclust_core.formats.options import DEFAULTS, ReadOptions
from corrclust_core.sketch.encoding import encode_shard
from corrclust_core.store.schedule import Duration, Schedule, seconds_of
from corrclust_core.store.strays import TimeLimits
from corrclust_transforms.files import FILES
from corrclust_transforms.idleness import Heartbeat, idle_seconds
from corrclust_transforms.stream_cluster import ClusterPeriods
from corrclust_transforms.stream_gate import Admit, Gate, Split
from corrclust_transforms.stream_keep import KeepShard
from corrclust_transforms.stream_state import Batch

SHARDS = 8
"""The first release always had this many."""


class StreamResults(NamedTuple):
    """The two outputs of `ClusterStream`."""

    periods: beam.PCollection
    """A `Period` for each period from the first row's to the last row's, and on until a live window is empty."""
    dead_letters: beam.PCollection
    """A `RejectedRow` for each row that could not be read, has a stray time, or came too late for its window."""


class ClusterStream(beam.PTransform):
    """Turns blocks of updates in the global window into `StreamResults`.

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
        changes_only: A period's clustering has its summary and no vertices, so a period costs only what it changes.
        entities: A period's clustering has its table `entities`. It then has its vertices, even with `changes_only`.
        reading: The options with which the blocks were read. Unless they state `rows`, the first rows decide whether
            the stream counts or keeps each key's latest row. A restored stream refuses another `rows` or `key`.
        on_heartbeat: A worker calls it every few seconds from the first message of `ReadKafkaUpdates` on, with a named
            tuple that has the `time`, and that of the `last_row`, in seconds since 1970.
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
        changes_only: bool = False,
        entities: bool = False,
        reading: ReadOptions = DEFAULTS,
        on_heartbeat: Callable[[Heartbeat], object] | None = None,
    ) -> None:
        super().__init__()
        require_linear(options)
        options = with_settings(with_exclusion(options, FILES), FILES)
        self._options, self._schedule, self._shards = options, Schedule.of(every, window), shards
        self._outputs, self._reading, self._on_heartbeat = (changes_only, entities), reading, on_heartbeat
        self._lateness = seconds_of(allowed_lateness, "--allowed-lateness")
        self._idle_after = None if idle_after is None else idle_seconds(idle_after)
        if shards < 1:
            raise InputError(f"--shards is {shards}; expected 1 or more.")

    def expand(self, blocks: beam.PCollection) -> Any:
        keyed = tuple[int, Any]
        receipts = blocks | "Split" >> beam.ParDo(Split(self._schedule, self._lateness)).with_output_types(keyed)
        limits = TimeLimits(self._schedule, self._lateness)
        gate = beam.ParDo(Gate(limits, self._shards, self._idle_after, self._reading, self._on_heartbeat))
        gated = receipts | "Gate" >> gate.with_output_types(keyed).with_outputs("closings", main="verdicts")
        admitted = (
            (_other_output(receipts, "rows"), gated.verdicts)
            | "Meet" >> beam.Flatten()
            | "Admit" >> beam.ParDo(Admit(self._options.exclude)).with_outputs("dead", main="batches")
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
            | "Keep" >> beam.ParDo(KeepShard(self._schedule)).with_output_types(keyed)
            | "Cluster" >> beam.ParDo(ClusterPeriods(self._options, self._schedule, self._shards, *self._outputs))
        )
        return StreamResults(periods, admitted.dead)


def _other_output(main: beam.PCollection, tag: str) -> beam.PCollection:
    """Adds an output. `with_outputs` would also wrap the step, and so change the ids of the gate's state and timers."""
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
