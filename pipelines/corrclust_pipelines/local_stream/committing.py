"""Gathers the rows that a stream reads, commits them to its state, and publishes the periods that this closes."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from corrclust_core.base.updates import RejectedRow
from corrclust_core.formats.topics import TopicBlock, only_id
from corrclust_core.jobs.periods.arrivals import PeriodSketcher
from corrclust_core.jobs.periods.timeline import Timeline
from corrclust_core.sketch.shard import Shard
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.admission import TOO_LATE, admitted, dead_letters, reading_of
from corrclust_core.store.commit import History
from corrclust_core.store.state import State
from corrclust_core.store.strays import Taken, TimeLimits, TimeScreen, islands_of
from corrclust_pipelines.console import log, number, printable
from corrclust_pipelines.descriptions import Job, Periods
from corrclust_pipelines.periods import line_of, warn_of_notes
from corrclust_pipelines.results import DEAD_LETTERS, write_dead_letter
from corrclust_transforms.idleness import SECONDS_BETWEEN_HEARTBEATS, Heartbeat

if TYPE_CHECKING:  # It needs Kafka's client, which may not be installed.
    from corrclust_pipelines.local_stream.outbox import Outbox

SECONDS_BETWEEN_COMMITS = 10
SECONDS_OF_CLOSING = 5
"""After this long, a commit leaves further periods to the next one."""
_MOST_ROWS, _MOST_DEAD_LETTERS = 1 << 21, 1000


@dataclass
class StreamState:
    """How far a stream has been read and which periods are open. It is stored as `State.stream`."""

    source: str
    """The source as the command line names it: `--follow` or `--topic NAME`."""
    position: dict[str, Any] | None = None
    has_deletes: bool = False
    schema_id: int | str | None = None
    first_open: int | None = None
    last: int | None = None
    has_closed: bool = False
    read_rows: int = 0
    """This and `rejected_rows` count from when the last period closed."""
    rejected_rows: int = 0
    taken: list[Any] | None = None
    """The fields of `Taken`, against which stray times are told."""


@dataclass
class Committer:
    history: History
    state: State
    stream: StreamState
    job: Job
    periods: Periods
    limits: TimeLimits
    outbox: Outbox | None
    notes_said: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._screen = TimeScreen(Taken(*self.stream.taken) if self.stream.taken else None)
        self._screen.resume(self.stream.first_open, self.stream.last, self.limits)
        self._last_beat = -math.inf
        self._begin()

    def _begin(self) -> None:
        self._sketcher = PeriodSketcher(self.job.options, self.state.schedule, 1)
        self._shards: list[tuple[tuple[int, int], Shard]] = []
        self._dead: list[RejectedRow] = []
        self._rows, self._blocks, self._began = 0, 0, time.monotonic()

    def add(self, block: TopicBlock) -> None:
        stream = self.stream
        stream.schema_id = only_id(block.assumed_ids | ({stream.schema_id} - {None}))
        stream.read_rows += len(block)
        self._reject(block.rejected)
        if not len(block):
            return
        if self.state.rows is None:
            self.state = replace(self.state, rows=self.job.reading.rows or reading_of(block), key=self.job.reading.key)
        self._blocks += 1
        place = (self.state.generation, self._blocks) if self.state.rows == "latest" else None
        islands = islands_of(block, block.partitions, self.limits, time.time())
        self._screen.add([replace(island, content=(rows, place)) for island, rows in islands], self.limits)
        self.release(None)

    def release(self, behind: Collection[int] | None) -> None:
        """Takes or sets aside the rows whose times can be judged, given the partitions that have more, or None."""
        stream, schedule = self.stream, self.state.schedule
        for island in self._screen.release(self.limits, time.time(), behind):
            if island.reason:
                self._reject(list(dead_letters(island.content[0], island.reason)))
                continue
            block, letters = admitted(*island.content)
            self._reject(letters)
            self._rows += len(block)
            if schedule.window and stream.has_closed and stream.first_open is not None:
                for period, rows in schedule.split(block):
                    if not schedule.covers(stream.first_open, period):
                        self._dead += dead_letters(rows, TOO_LATE)
            self._shards += self._sketcher.add(block)
            stream.taken = list(self._screen.taken or ())

    def _reject(self, rows: Collection[RejectedRow]) -> None:
        self.stream.rejected_rows += len(rows)
        self._dead += rows

    @property
    def is_holding(self) -> bool:
        """Whether some rows wait for later ones to show if their times are strays."""
        return bool(self._screen.held)

    def beat(self, watermark: float | None) -> None:
        """Shows in the metrics, every few seconds, that the stream runs."""
        if time.monotonic() - self._last_beat >= SECONDS_BETWEEN_HEARTBEATS:
            self.periods.monitor.beat(self._heartbeat(watermark))

    def _heartbeat(self, watermark: float | None) -> Heartbeat:
        self._last_beat = time.monotonic()
        return Heartbeat(time.time(), self._screen.taken.high if self._screen.taken else None, watermark)

    @property
    def is_full(self) -> bool:
        return self._rows >= _MOST_ROWS or len(self._dead) >= _MOST_DEAD_LETTERS

    def needs_commit(self, watermark: float | None) -> bool:
        is_stale = time.monotonic() - self._began >= SECONDS_BETWEEN_COMMITS
        return is_stale or self.is_full or self.is_due(watermark) or not self.history.stored

    def is_due(self, watermark: float | None) -> bool:
        """Whether a commit may close a period."""
        first, last = self.stream.first_open, self.stream.last
        if first is None:
            return bool(self._rows)
        return self._can_close(first, first if self._rows else last, watermark)

    def _can_close(self, first: int | None, last: int | None, watermark: float | None) -> bool:
        """Whether the watermark has passed the period `first`. An empty one needs later rows, or a window to empty."""
        last = self._screen.last_period(last, self.state.schedule)
        if first is None or last is None or watermark is None:
            return False
        return first <= last and self.limits.deadline(first) <= watermark

    def commit(self, watermark: float | None, position: dict[str, Any], has_deletes: bool) -> None:
        """Commits the rows and closes the periods that are due. `position` is that after the last block."""
        self.stream.position, self.stream.has_deletes = position, has_deletes
        if asdict(self.stream) == self.state.stream and not self.is_due(watermark):
            return
        closed: list[tuple[dict[str, Any], int, int]] = []
        exclusion = self.job.options.exclude

        def work(pending: Folder) -> State:
            stream, folder = self.stream, replace(self.history.folder, run=pending.run)
            timeline = Timeline(
                self.state, folder, self.job.options, self.periods.changes_only, bool(self.periods.writer.entities)
            )
            arrivals = defaultdict(list)
            for (period, _), shard in (*self._shards, *self._sketcher.flush()):
                arrivals[period].append(folder.save_shard(shard))
            self._shards.clear()
            for period in sorted(arrivals):
                timeline.admit(period, arrivals[period])
            writer, until = replace(self.periods.writer, folder=pending.root), time.monotonic() + SECONDS_OF_CLOSING
            while self._can_close(timeline.first_open, timeline.last, watermark):
                writer.tables.warn_of_formulas(writer.write(result := timeline.close()))
                if self.outbox:
                    self.outbox.put(result, pending)
                closed.append((result.figures(), stream.read_rows, stream.rejected_rows))
                stream.has_closed, stream.read_rows, stream.rejected_rows = True, 0, 0
                if time.monotonic() >= until:
                    break
            stream.first_open, stream.last = timeline.first_open, timeline.last
            if self._dead:
                (letters := Folder(pending.path(DEAD_LETTERS), pending.files)).create()
                for row in self._dead:
                    write_dead_letter(row, letters, exclusion)
            return replace(timeline.state(), stream=asdict(stream))

        self.history.advance(self.state, work)
        self.state = self.history.stored or self.state
        if self._dead:
            first = exclusion.screened(self._dead[0]) if exclusion else self._dead[0]
            where, reason = self.history.output.path(DEAD_LETTERS), printable(first.reason)
            log.warning("Dead letters in %s: %s more. The first: %s", where, number(len(self._dead)), reason)
        self._begin()
        for figures, _, _ in closed:
            print(line_of(figures), flush=True)
            warn_of_notes([figures], self.notes_said)
        if closed:
            self.periods.monitor.report(*closed[-1], self._heartbeat(watermark))
            if self.outbox:
                self.outbox.send()
