"""Chooses what answers a query: a state's latest clusters, those of its last closed period, or its results."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from corrclust_core.base.errors import InputError
from corrclust_core.config.exclusion import Exclusion
from corrclust_core.files.filesystem import Files, unreadable
from corrclust_core.files.paths import absolute
from corrclust_core.formats.columns.rows import shown
from corrclust_core.jobs.lookup.history import Results
from corrclust_core.jobs.lookup.query import Answer, Clusters, Query
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.memberships import Memberships
from corrclust_core.store.reader import StateReader
from corrclust_core.store.state import State, erased_in, snapshots_of

if TYPE_CHECKING:
    from corrclust_core.jobs.periods.sliding import Moment


class Reply(NamedTuple):
    answer: Answer
    state: State
    period: int | None
    """The period whose clusters answered, or None if the state has clustered none yet."""


class _View(NamedTuple):
    """One period of one commit, with what has been read of it so far."""

    state: State
    period: int | None
    clusters: Clusters
    merges: Callable[[], dict[int, int]]
    sources: list[str]


class Lookups:
    """Answers queries from the latest commit of a state. Threads take turns, since tables load as they are read."""

    def __init__(self, state: str, results: str | None, files: Files) -> None:
        self._folder = Folder(absolute(state), files)
        self._output = None if results is None else Folder(absolute(results), files)
        self._lock = threading.Lock()
        self._view: _View | None = None
        try:
            self._reader = StateReader(self._folder)
        except OSError as error:
            raise unreadable(error.filename or state, error) from error

    def ask(self, query_for: Callable[[list[str]], Query], at: Moment | None) -> Reply:
        """`query_for` takes the state's sources. It is called only once, since the ids may come from an iterator."""
        time, query = None if at is None else _microseconds(at), None

        def task(state: State, latest: Memberships) -> Reply:
            nonlocal query
            if (period := _latest_period(state)) is not None and time is not None:
                period = min(period, time // (state.schedule.every * 1_000_000) - 1)
            if not (view := self._view) or view.state is not state or view.period != period:
                view = self._view = self._view_of(state, latest, period)
            query = query or query_for(view.sources)
            return Reply(query.answer(view.clusters, view.merges, view.sources), state, view.period)

        try:
            with self._lock:
                return self._reader.read(task)
        except OSError as error:
            raise unreadable(error.filename or self._folder.root, error) from error

    def _view_of(self, state: State, latest: Memberships, period: int | None) -> _View:
        if period is None:
            return _View(state, None, latest, dict, [""])
        results = Results(self._output, state) if self._output else None
        clusters = latest if period == _latest_period(state) else self._earlier(state, period, results)
        merges = functools.cache(functools.partial(results.merges_until, period)) if results else dict
        sources = sorted(filter(None, {*latest.sources, *clusters.sources})) or [""]
        return _View(state, period, clusters, merges, sources)

    def _earlier(self, state: State, period: int, results: Results | None) -> Clusters:
        assert state.open_period is not None
        closed, seed = snapshots_of(state, self._folder)[0], state.config.seed
        if not closed:
            end = state.schedule.start(state.open_period + 1).isoformat()
            raise InputError(f"{self._folder.root}: its first period ends at {end}. Give a later --at, or none.")
        if period == state.open_period - 1:
            return Memberships(closed, seed)
        if not results:
            end = state.schedule.start(state.open_period).isoformat()
            remedy = "Give the output folder of its runs as --results."
            raise InputError(f"{self._folder.root}: the state itself has no clusters from before {end}. {remedy}")
        erased = Exclusion(seed, remembered=erased_in(state, self._folder))
        return results.clusters_after(period, Memberships(closed, seed), erased)


def _microseconds(at: Moment) -> int:
    from corrclust_core.jobs.periods.sliding import microseconds_of  # It loads the sketches, which no lookup needs.

    try:
        return microseconds_of(at)
    except InputError:
        expected = "a time such as 2026-01-31 or 2026-01-31T12:00:00Z, or seconds since 1970"
        raise InputError(f"--at is {shown(str(at))}; expected {expected}.") from None


def _latest_period(state: State) -> int | None:
    """The open period if it has been clustered, and otherwise the one before."""
    if state.open_period is not None and (state.closed or state.before) and not (state.opened or state.latest):
        return state.open_period - 1
    return state.open_period if state.opened or state.latest else None
