"""Reads a state directory while a run may be writing to it. It takes no lock and writes nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from corrclust_core.base.errors import InputError
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.memberships import Memberships
from corrclust_core.store.snapshot import Snapshot
from corrclust_core.store.state import State, manifest_name, read_head, snapshots_of

T = TypeVar("T")


class StateReader:
    """Each call of `read` sees one whole commit, which was the latest when the call began or is later still."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._commit = self._latest()

    def read(self, task: Callable[[State, Memberships], T]) -> T:
        """Calls the task on the state and its latest clusters, and again if a commit removes a file that it needs."""
        commit = self._commit if self._is_latest(self._commit[0]) else self._latest()
        while True:
            self._commit = commit
            try:
                return task(*commit)
            except InputError:
                if (later := self._latest())[0] == commit[0]:
                    raise
                commit = later

    def _is_latest(self, state: State) -> bool:
        """A commit creates the next manifest and then removes this one, so they are looked for in that order."""
        following, own = (self._folder.path(manifest_name(state.generation + step)) for step in (1, 0))
        return not self._folder.files.exists(following) and self._folder.files.exists(own)

    def _latest(self) -> tuple[State, Memberships]:
        folder = self._folder
        state = read_head(folder).state
        while state:
            try:
                closed, opened = snapshots_of(state, folder)
                return state, Memberships(opened or closed or Snapshot(), state.config.seed)
            except InputError:  # The clusters of an earlier format are loaded at once, and may just have been removed.
                before, state = state, read_head(folder).state
                if state == before:
                    raise
        raise InputError(
            f"{folder.root}: there is no state here. Give the folder that recluster or stream had as --state."
        )
