"""The ids that a user asks about, and the table that answers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, Literal, NamedTuple, Protocol
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.arrays import Bools, Int64s, Places
from corrclust_core.base.buffers import arrow, flags, integers
from corrclust_core.base.errors import InputError
from corrclust_core.base.options import listed_ids
from corrclust_core.base.sources import MARK, has_sources, taken_apart
from corrclust_core.config.exclusion import Exclusion
from corrclust_core.files.filesystem import Files
from corrclust_core.formats.adapters import names_of
from corrclust_core.formats.columns.rows import cell, shown
from corrclust_core.formats.frames import as_input
from corrclust_core.formats.side_tables import read_column
from corrclust_core.formats.vertex_lists import read_ids

By = Literal["vertex", "cluster"]


class Clusters(Protocol):
    """What a query reads. `Memberships` says what each method gives."""

    @property
    def sources(self) -> list[str]: ...

    def clusters_of(self, names: pa.LargeStringArray) -> Int64s: ...

    def sizes(self, ids: Int64s) -> Int64s: ...

    def members(self, ids: Int64s) -> tuple[Places, pa.LargeStringArray]: ...

    def survivors(self, ids: Int64s) -> Int64s: ...


class Answer(NamedTuple):
    table: pa.Table
    """Its vertices are text."""
    found: Bools
    """For each id that was asked, whether it led to a cluster."""


@dataclass(frozen=True)
class Query:
    ids: pa.LargeStringArray
    by: By = "vertex"
    members: bool = False

    @classmethod
    def of(cls, ids: Any, by: By, members: bool, sources: Sequence[str], files: Files) -> Query:
        """Takes one id, or several as a collection, a table or a `Path`. Text is an id, and not a path."""
        if by not in ("vertex", "cluster"):
            raise InputError(f"by is {by!r}; expected 'vertex' or 'cluster'.")
        has_source = isinstance(ids, tuple) and len(ids) == 2 and isinstance(ids[0], str) and ids[0] in sources
        is_one = has_source or ids is None or isinstance(ids, str | Number | UUID)
        if isinstance(given := listed_ids([ids] if is_one else ids, "ids"), tuple):
            return cls(_names(given, any(sources)), by, members)
        return cls(ids_in(given, by, files), by, members)

    def answer(
        self, clusters: Clusters, merges: Callable[[], dict[int, int]] = dict, sources: Sequence[str] = ()
    ) -> Answer:
        """`merges` gives more merges than the clusters know of, and is called only if some cluster is not found.

        `sources` may name more sources than the clusters have, so that all periods' answers have the same columns.
        """
        sources = sources or clusters.sources
        if self.by == "cluster":
            asked, owners = _cluster_ids(self.ids), np.arange(len(self.ids))
            columns, homes = {"asked": arrow(asked)}, clusters.survivors(asked)
            if (lost := homes < 0).any():
                homes[lost] = clusters.survivors(_followed(asked[lost], merges()))
        else:
            names, owners, homes = _vertices(self.ids, clusters, sources)
            columns = _id_columns(names, sources)
        found = np.bincount(owners[homes >= 0], minlength=len(self.ids)) > 0
        if self.members:
            distinct = integers(arrow(homes[homes >= 0]).unique())
            places, names = clusters.members(distinct)
            order = integers(pc.sort_indices(names))
            order = order[np.argsort(places[order], kind="stable")]
            columns = _id_columns(names.take(arrow(order)), sources)
            homes, sizes = distinct[places[order]], np.bincount(places)[places[order]]
        else:
            sizes = clusters.sizes(homes)
        columns |= {"cluster": _only(arrow(homes), homes >= 0), "size": _only(arrow(sizes), homes >= 0)}
        return Answer(pa.table(list(columns.values()), list(columns)), found)


def ids_in(given: Any, by: By, files: Files) -> pa.LargeStringArray:
    """Reads a file or a table of ids. Those of clusters may also stand in its column `cluster`."""
    table = as_input(given, "ids")
    column = read_column(table, "cluster", files) if by == "cluster" else None
    return read_ids(table, files)[0] if column is None else column.cast(pa.large_string())


def _names(ids: Iterable[Any], sourced: bool) -> pa.LargeStringArray:
    try:
        return names_of(ids, sourced).cast(pa.large_string())
    except UnicodeError:
        raise InputError("ids: one of them is not valid Unicode, as every vertex's id is. Leave it out.") from None


def _cluster_ids(texts: pa.LargeStringArray) -> Int64s:
    for place in np.flatnonzero(~flags(pc.match_substring_regex(texts, r"^[0-9]{1,18}$")))[:1]:
        raise InputError(
            f"id number {place + 1} is {shown(cell(texts, place))}; expected a cluster's id, which is a whole number "
            "of at most 18 digits. To look up a vertex, leave out --by cluster."
        )
    return integers(texts).copy()


def _followed(ids: Int64s, merges: dict[int, int]) -> Int64s:
    """Follows each id to the end of its chain of merges."""
    merged, targets = np.array(sorted(merges.items()), np.int64).reshape(-1, 2).T
    for _ in merged:  # No chain is longer, unless the files are damaged and it is a circle.
        if not (going := np.isin(ids, merged)).any():
            break
        ids[going] = targets[np.searchsorted(merged, ids[going])]
    return ids


def _vertices(ids: pa.LargeStringArray, clusters: Clusters, sources: Sequence[str]) -> tuple[pa.Array, Int64s, Int64s]:
    """Gives the vertices that the ids stand for, with the place of the id and the cluster of each, in that order.

    An id that stands for none stays as it is, with the cluster -1.
    """
    is_plain = not any(sources) and not has_sources(ids)
    names, owners = (ids, np.arange(len(ids))) if is_plain else Exclusion(0, ids).spellings(sources)
    known = np.flatnonzero((homes := clusters.clusters_of(names)) >= 0)
    lacking = np.flatnonzero(np.bincount(owners[known], minlength=len(ids)) == 0)
    names = pa.concat_arrays([names.take(arrow(known)), ids.take(arrow(lacking))])
    owners, homes = np.append(owners[known], lacking), np.append(homes[known], np.full(len(lacking), -1))
    order = np.argsort(owners, kind="stable")
    return names.take(arrow(order)), owners[order], homes[order]


def _id_columns(names: pa.Array, sources: Sequence[str]) -> dict[str, pa.Array]:
    """There is a column of sources if there are several, as in the results. It is null for an id without one."""
    if not has_sources(names) and not sources[1:]:
        return {"vertex": names.cast(pa.string())}
    own, ids = (part.cast(pa.string()) for part in taken_apart(names))
    return ({"source": _only(own, flags(pc.match_substring(names, MARK)))} if sources[1:] else {}) | {"vertex": ids}


def _only(values: pa.Array, kept: Bools) -> pa.Array:
    """Makes the other values null."""
    return pc.if_else(arrow(kept), values, pa.nulls(len(values), values.type))
