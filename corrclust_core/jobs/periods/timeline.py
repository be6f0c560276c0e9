"""Moves a state forward: the sketches of new rows wait in it, and go to the engine as their periods are clustered.

An open period's result is always made from the last closed one. So the results do not depend on how the log was cut
into runs, as long as no row is late.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from corrclust_core.base.errors import InputError
from corrclust_core.base.options import Options
from corrclust_core.base.threads import Threads
from corrclust_core.base.timing import advance, begin_task
from corrclust_core.execute.windows import Dated
from corrclust_core.jobs.periods.period import Period, cluster_period
from corrclust_core.jobs.periods.retractions import decode_announced, encode_announced, listed_in, with_retractions
from corrclust_core.sketch.shard import Shard
from corrclust_core.sketch.sums import merged
from corrclust_core.storage.blobs import Blob, Folder
from corrclust_core.storage.table import Table
from corrclust_core.store.schedule import Placement, Schedule
from corrclust_core.store.snapshot import Snapshot
from corrclust_core.store.state import State, snapshots_of

_SMALL_BLOB, _MOST_SMALL_BLOBS = 4 << 20, 8
_MOST_UNSAVED_BYTES = 8 << 20


class Timeline:
    """A state on its way forward. It writes new blobs, but removes none and commits nothing."""

    def __init__(
        self, state: State, folder: Folder, options: Options, changes_only: bool = False, entities: bool = False
    ) -> None:
        self._state, self._folder, self._options, self._changes_only = state, folder, options, changes_only
        self._threads, self._entities = Threads.for_workers(options.workers), entities
        self._closed, self._opened = snapshots_of(state, folder)
        self._published = bool(self._opened)
        self._changes: pa.Table | None = None

    @property
    def schedule(self) -> Schedule:
        return self._state.schedule

    @property
    def first_open(self) -> int | None:
        return self._state.open_period

    @property
    def last(self) -> int | None:
        """The latest open period that has rows."""
        first = self.first_open
        return max(first, *self._state.waiting) if first is not None and self._state.waiting else None

    def admit(self, period: int, blobs: list[Blob]) -> Placement:
        """Takes the shards of some rows of one period."""
        state = self._state
        first = state.open_period
        if first is None or not (self._closed or self._published):
            first = period if first is None else min(first, period)
        rows = sum(shard.tally.updates for shard in self._load(blobs)) if period < first else 0
        placement, waiting = state.schedule.place(period, rows, first), dict(state.waiting)
        if state.schedule.covers(first, period):
            waiting[period] = waiting.get(period, []) + blobs
        late, expired = state.late_rows + placement.late_rows, state.expired_rows + placement.expired_rows
        self._state = replace(state, open_period=first, waiting=waiting, late_rows=late, expired_rows=expired)
        self._opened = self._opened if period > first else None
        return placement

    @property
    def is_current(self) -> bool:
        """Whether the first open period has been clustered since it last gained rows."""
        return bool(self._opened)

    def preview(self, wake_all: bool = False) -> Period:
        """Clusters the first open period as it stands."""
        state, period = self._state, self.first_open
        assert period is not None
        due = [(None, state.total), *(item for item in state.waiting.items() if item[0] <= period)]
        gone = (item for item in state.periods.items() if not state.schedule.covers(period, item[0]))
        difference = itertools.chain(self._dated(due), ((earlier, -shard) for earlier, shard in self._dated(gone)))
        # Its clusters' file would otherwise be left as an earlier run wrote it.
        full = not self._changes_only or (self._published and not state.announced)
        before, files = self._closed or Snapshot(), self._folder.files
        before = replace(before, next_id=max(before.next_id, state.least_id))
        settings: dict[str, Any] = {
            "held": self._dated(state.periods.items()),
            "wake_all": wake_all,
            "spill": self._spill,
        }
        result, snapshot = cluster_period(
            before, difference, period, self.schedule, self._options, files, full, self._entities, **settings
        )
        if state.announced and snapshot.graph:
            announced = self._folder.load(state.announced, decode_announced)
            changes = with_retractions(result.changes, snapshot, announced, state.config.seed)
            result = replace(result, changes=changes)
        self._opened, self._published, self._changes = snapshot, True, None if full else result.changes
        return replace(result, late_rows=state.late_rows, expired_rows=state.expired_rows)

    def close(self) -> Period:
        result = self.preview()
        self.move_on()
        return result

    def move_on(self) -> None:
        """Closes the first open period, which must be current."""
        state, period = self._state, self.first_open
        assert period is not None and self._opened
        held = {earlier: blobs for earlier, blobs in state.periods.items() if state.schedule.covers(period, earlier)}
        for earlier, blobs in state.waiting.items():
            if state.schedule.window and earlier <= period:
                held[earlier] = held.get(earlier, []) + blobs
        self._closed, self._opened, self._published = self._opened, None, False
        self._state = replace(
            state,
            open_period=period + 1,
            waiting={later: blobs for later, blobs in state.waiting.items() if later > period},
            periods=held,
            total=[] if self._closed.graph else state.total,
            late_rows=0,
            expired_rows=0,
            announced=None,
        )

    def state(self) -> State:
        """Saves the snapshots, and gives the state to commit."""
        state = self._state
        if self._changes is not None and self._opened and (graph := self._opened.graph):
            listed = encode_announced(listed_in(self._changes, graph, state.config.seed))
            state = replace(state, announced=self._folder.save(listed))
        closed, opened = (s.stored(self._folder.save) if s else None for s in (self._closed, self._opened))
        waiting, held = ({key: self._few(blobs) for key, blobs in of.items()} for of in (state.waiting, state.periods))
        return replace(state, closed=closed, opened=opened, waiting=waiting, periods=held, before=None, latest=None)

    def _spill(self, table: Table) -> Table:
        large = table.nbytes > _MOST_UNSAVED_BYTES
        return Table.restored(table.stored(self._folder.save, False), self._folder.map) if large else table

    def _load(self, blobs: Iterable[Blob]) -> Iterator[Shard]:
        return self._threads.ahead(functools.partial(self._folder.load_shard, blob) for blob in blobs)

    def _dated(self, periods: Iterable[tuple[int | None, list[Blob]]]) -> Iterator[Dated]:
        return ((period, shard) for period, blobs in periods for shard in self._load(blobs))

    def _few(self, blobs: list[Blob]) -> list[Blob]:
        if len(small := [blob for blob in blobs if blob.size < _SMALL_BLOB]) <= _MOST_SMALL_BLOBS:
            return blobs
        shards = merged(list(self._load(small)), self._threads)
        return [blob for blob in blobs if blob.size >= _SMALL_BLOB] + self._threads.map(self._folder.save_shard, shards)


def catch_up(
    timeline: Timeline,
    arrivals: dict[int, list[Blob]],
    longest_gap: int,
    wake_all: bool,
    publish: Callable[[Period], None],
) -> None:
    """Clusters every period up to the latest in `arrivals`, the new shards by period. That one stays open."""
    for period in sorted(arrivals):
        timeline.admit(period, arrivals[period])
    if not arrivals or (first := timeline.first_open) is None:
        return
    last = max(first, *arrivals)
    _refuse_gaps(timeline.schedule, sorted({first, *(period for period in arrivals if period > first)}), longest_gap)
    begin_task("cluster", last - first + 1, "periods", outer=True)
    for period in range(first, last + 1):
        if not timeline.is_current:
            publish(timeline.preview(wake_all and period == last))
        if period < last:
            timeline.move_on()
        advance("cluster", 1)


def _refuse_gaps(schedule: Schedule, periods: list[int], longest: int) -> None:
    """One mistyped year would close every period up to it, and make all later rows late."""
    for earlier, later in itertools.pairwise(periods):
        if later - earlier - 1 > longest:
            span = f"{schedule.start(earlier + 1):%Y-%m-%d %H:%M} to {schedule.start(later):%Y-%m-%d %H:%M}"
            raise InputError(
                f"the log has no rows in the {later - earlier - 1:,} periods from {span}. "
                "Correct the times at either end, or pass a larger --max-gap."
            )
