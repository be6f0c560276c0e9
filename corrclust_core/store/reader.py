"""Reads a state directory while a run may be writing to it. It takes no lock and writes nothing."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from corrclust_core.base.errors import InputError
from corrclust_core.files.filesystem import FileInfo
from corrclust_core.files.paths import is_remote
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.memberships import Memberships
from corrclust_core.store.snapshot import Snapshot
from corrclust_core.store.state import State, manifest_name, read_head, snapshots_of

T = TypeVar("T")


class _Commit(NamedTuple):
    state: State
    memberships: Memberships
    manifest: list[FileInfo]
    """Its size and time, which tell it from that of a state that was made again in its place."""


class _OnDisk(Folder):
    def names(self) -> list[str]:
        """Lists only names, which is far quicker than finding the size of each of a large state's files."""
        return os.listdir(self.root) if os.path.isdir(self.root) else super().names()


class StateReader:
    """Each call of `read` sees one whole commit, which was the latest when the call began or is later still."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder if is_remote(folder.root) else _OnDisk(folder.root, folder.files)
        self._commit = self._latest()

    def read(self, task: Callable[[State, Memberships], T]) -> T:
        """Calls the task on the state and its latest clusters, and again if a commit removes a file that it needs."""
        commit = self._commit if self._is_latest(self._commit) else self._latest()
        while True:
            self._commit = commit
            try:
                return task(commit.state, commit.memberships)
            except InputError:
                if (later := self._latest()).state == commit.state:
                    raise
                commit = later

    def _is_latest(self, commit: _Commit) -> bool:
        """A commit creates the next manifest and then removes this one, so they are looked for in that order."""
        following = self._folder.path(manifest_name(commit.state.generation + 1))
        if not commit.manifest or self._folder.files.exists(following):
            return False
        return self._manifest_of(commit.state) == commit.manifest

    def _manifest_of(self, state: State) -> list[FileInfo]:
        return self._folder.files.match(self._folder.path(manifest_name(state.generation)))

    def _latest(self) -> _Commit:
        folder = self._folder
        state = read_head(folder).state
        while state:
            try:
                closed, opened = snapshots_of(_only_clusters(state), folder)
                memberships = Memberships(opened or closed or Snapshot(), state.config.seed)
                return _Commit(state, memberships, self._manifest_of(state))
            except InputError:  # The clusters of an earlier format are loaded at once, and may just have been removed.
                before, state = state, read_head(folder).state
                if state == before:
                    raise
        raise InputError(
            f"{folder.root}: there is no state here. Give the folder that recluster or stream had as --state."
        )


def _only_clusters(state: State) -> State:
    """Leaves out the snapshot and the largest tables that a reader never needs, whose lists take long to check."""
    body = state.opened or state.closed
    unread = ("rows", "sketch", "keys", "history", "appraisals")
    return replace(state, closed=None, opened=body and body | {name: [] for name in unread})
