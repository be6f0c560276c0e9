"""Keeps an open period's changes fit to be merged into a table, whichever of their earlier versions were."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Words
from corrclust_core.entities.stable_ids import change_rows, with_sources
from corrclust_core.execute.incremental.outputs import described, listed_in
from corrclust_core.sketch.encoding import PackedArrays, pack_arrays
from corrclust_core.store.snapshot import Snapshot


def with_retractions(changes: pa.Table, snapshot: Snapshot, announced: Words, seed: int) -> pa.Table:
    """Adds a row `stayed` for each vertex that was announced to change, and no longer does."""
    graph = snapshot.graph
    assert graph
    keys = np.setdiff1d(announced, listed_in(changes, graph, seed))
    ids = graph.records_of(keys)["cluster"].copy()
    stayed = change_rows("stayed", graph.names_of(keys), ids, ids, None)
    stayed = with_sources(stayed, any(graph.model.sources), "source" in changes.column_names)
    return pa.concat_tables([changes, described(stayed, snapshot, seed)])


def encode_announced(keys: Words) -> bytes:
    return pack_arrays({"fingerprints": keys}, {})


def decode_announced(data: bytes) -> Words:
    return PackedArrays(data).numbers("fingerprints", np.uint64)
