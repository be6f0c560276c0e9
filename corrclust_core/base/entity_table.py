"""A row for each cluster, made from a row for each member.

A table of *members* has the columns of a result and `centrality`, as `result.members_of` gives them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.arrays import Int64s
from corrclust_core.base.buffers import arrow, flags, integers, whole


def entity_table(members: pa.Table) -> pa.Table:
    """Gives each cluster's size, most central member and least confidence, in order of the clusters."""
    return _as_entities(_representatives(members))


def entity_tables(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Gives `entity_table` piece by piece. The pieces are in order of cluster, and a cluster may span several."""
    last: list[pa.Table] = []
    for members in pieces:
        found = _representatives(pa.concat_tables([*last, _representatives(members)]))
        last = [found.slice(done := max(0, len(found) - 1))]
        yield _as_entities(found.slice(0, done))
    yield from map(_as_entities, last)


def by_centrality(members: pa.Table) -> tuple[Int64s, Int64s]:
    """Orders the members by cluster, the most central first, and says where in that order each cluster starts.

    Among equals the shorter id comes first, and then the alphabet decides, so that 9 comes before 10.
    """
    try:
        ids = members["vertex"].cast(pa.large_string())
    except pa.ArrowException:
        ids = pa.array(map(str, members["vertex"].to_pylist()), pa.large_string())
    keys = [members["cluster"], pc.negate(members["centrality"]), pc.binary_length(ids), ids]
    keys += [members["source"]] if "source" in members.column_names else []
    names = list(map(str, range(len(keys))))
    order = pc.sort_indices(pa.table(keys, names), [(name, "ascending") for name in names])
    clusters = whole(members["cluster"].take(order))
    changes = flags(pc.not_equal(clusters[1:], clusters[:-1]))
    return integers(order), np.flatnonzero(np.append(len(order) > 0, changes))


def _representatives(members: pa.Table) -> pa.Table:
    """Keeps the most central row of each cluster, with the cluster's size and least confidence."""
    order, starts = by_centrality(members)
    found = members.take(arrow(order[starts]))
    if "size" not in members.column_names:
        found = found.append_column("size", arrow(np.diff(starts, append=len(order))))
    for name, combine in (("size", np.add), ("confidence", np.minimum)):
        if name in members.column_names:
            combined = arrow(combine.reduceat(members[name].to_numpy()[order], starts))
            found = found.set_column(found.column_names.index(name), name, combined)
    return found


def _as_entities(found: pa.Table) -> pa.Table:
    if "confidence" not in found.column_names:
        found = found.append_column("confidence", pa.nulls(len(found), pa.float64()))
    kept = [name for name in ("cluster", "size", "source", "vertex", "confidence") if name in found.column_names]
    return found.select(kept).rename_columns({"vertex": "representative"})
