"""Offers a state directory, open for reading, to a Python caller."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from corrclust_core.base.errors import InputError
from corrclust_core.files.filesystem import LOCAL, Files
from corrclust_core.files.paths import is_remote
from corrclust_core.formats.writing import with_typed_ids
from corrclust_core.jobs.lookup.lookups import Lookups
from corrclust_core.jobs.lookup.query import By, Query

if TYPE_CHECKING:
    from corrclust_core.jobs.periods.sliding import Moment


class StoredClustering:
    """The clusters in a state of `recluster` or `stream`, open for reading while runs go on writing to it.

    It takes no lock and writes nothing. Each call answers from one whole commit, the latest. Threads may share it:
    their calls take turns.

    A vertex is known by the text of its id, so 7 and "7" are one. Ids come back as text, or as integers if the runs
    had `--keep-id-type` and they all are. Where there are several sources, a vertex is (source, id).

    Args:
        state: The folder that the runs have as `--state`.
        results: Their output folder. It is needed for a time before the end of the last closed period.

    Raises:
        InputError: There is no state, or it cannot be read. The message says why.
    """

    _files: Files = LOCAL

    def __init__(self, state: str | os.PathLike[str], *, results: str | os.PathLike[str] | None = None) -> None:
        folder, output = os.fspath(state), None if results is None else os.fspath(results)
        for path in (folder, output or "") if self._files is LOCAL else ():
            if is_remote(path):
                raise InputError(f"{path}: this is in an object store. Use corrclust_transforms.StoredClustering.")
        self._lookups = Lookups(folder, output, self._files)

    def lookup(self, ids: Any, *, by: By = "vertex", members: bool = False, at: Moment | None = None) -> pa.Table:
        """Give the cluster of each id and its size, in the order of the ids. Both are null for an unknown id.

        Args:
            ids: One id, or several as a collection, a table or a `pathlib.Path`. Text is an id, and not a path. An id
                without its source gives a row for each source that has it.
            by: "cluster" takes the ids of clusters. One that was merged away leads to its survivor.
            members: Give a row for each member of the clusters that are found, instead.
            at: A datetime, ISO text or seconds since 1970. The last period that had ended by then answers.

        Returns:
            The columns (source,) vertex, cluster and size. By cluster and without members: asked, cluster and size.
        """
        reply = self._lookups.ask(lambda sources: Query.of(ids, by, members, sources, self._files), at)
        keeps_type = (reply.state.settings or {}).get("keep_id_type")
        return with_typed_ids(reply.answer.table, pa.int64()) if keeps_type else reply.answer.table

    def cluster_of(self, vertex: Any, *, at: Moment | None = None) -> int:
        """Give the id of a vertex's cluster. Raises KeyError if the vertex is unknown."""
        homes = self.lookup([vertex], at=at)["cluster"].to_pylist()
        if len(homes) > 1:
            raise InputError(f"several sources have the id {vertex!r}. Give it as (source, id).")
        if homes[0] is None:
            raise KeyError(vertex)
        return int(homes[0])

    def members(self, cluster: int, *, at: Moment | None = None) -> list[Any]:
        """List the vertices of a cluster, or of its survivor. Raises KeyError if it has ended, or never was."""
        table = self.lookup([cluster], by="cluster", members=True, at=at)
        if not len(table):
            raise KeyError(cluster)
        return [(row["source"], row["vertex"]) if "source" in row else row["vertex"] for row in table.to_pylist()]
