"""Takes vertices out of a snapshot, and leaves no record that names them.

No other vertex moves. Those that the loss puts in doubt are left to the next batch, whose changes then list every move.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from corrclust_core.base.arrays import Words
from corrclust_core.base.options import Options
from corrclust_core.base.threads import Threads
from corrclust_core.config.exclusion import Exclusion
from corrclust_core.config.resolve import Config
from corrclust_core.decode.graph import RecoveredSketch, counted_kinds
from corrclust_core.execute.incremental.difference import Applied, apply
from corrclust_core.execute.incremental.whole import shards_of, sketch_table
from corrclust_core.execute.latest import records_of, rows_in
from corrclust_core.execute.removal import covered_in, negated_links, shards_without
from corrclust_core.execute.windows import Dated
from corrclust_core.sketch.ids import fingerprints_of
from corrclust_core.sketch.latest import DST, SRC, LatestRows
from corrclust_core.sketch.removal import KeySet
from corrclust_core.sketch.shard import KINDS, Shard, SketchConfig
from corrclust_core.sketch.standing import EdgeSketcher
from corrclust_core.sketch.sums import merged
from corrclust_core.sketch.vertices import Vertices
from corrclust_core.storage.table import LAST_KEY, Purge
from corrclust_core.store.graph import LiveGraph
from corrclust_core.store.snapshot import Snapshot, flags
from corrclust_core.store.vertex_records import clusters_of

_PURGED = ("vertex_records", "rows", "clusters", "linked", "suspects", "history", "corrections", "appraisals", "queue")
_WIDEST = 1 << 18
"""At this capacity a row of any length is read as the list that it is."""


def held_by(snapshot: Snapshot, exclusion: Exclusion) -> Vertices:
    """The snapshot's vertices that are to be left out."""
    if graph := snapshot.graph:
        keys = exclusion.keys(graph.model.sources).keys
        keys = keys[(mentions := graph.records_of(keys)["mentions"]) != 0]
        return Vertices(keys, graph.names_of(keys), mentions[mentions != 0])
    names = snapshot.memberships(Threads())[0]
    names = names.filter(exclusion.covers(names))
    return Vertices(fingerprints_of(names, exclusion.seed), names, np.ones(len(names), np.int32))


def erased(
    snapshot: Snapshot, held: Vertices, options: Options, purge: Purge, known: Sequence[Shard] = ()
) -> tuple[Snapshot, bool]:
    """Takes out the vertices that are `held`, and purges what has been left of any others of the purge.

    `known` are negated links of theirs that a dense graph is known to have, and may not be able to decode. Also says
    whether some links could not be found.
    """
    if not (graph := snapshot.graph):  # The clusters of an earlier format, whose keys have the seed 0.
        older = Purge(KeySet.of(fingerprints_of(held.names, 0)), purge.threads)
        return replace(snapshot, vertex_records=older.of(snapshot.vertex_records)[0]), False
    config, undecoded = SketchConfig(options.seed, options.capacity), False
    keys, met = purge.of(snapshot.keys)
    rows = rows_in(snapshot.keys.get(met))
    snapshot = replace(snapshot, keys=keys.put(records_of(rows.without(purge.fingerprints.keys))))
    if snapshot.sketch.nbytes:
        shards = [*shards_of(graph, snapshot.sketch, config, purge.threads), *known, *_links_of(rows, purge, config)]
        shards, removal = shards_without(merged(shards, purge.threads), purge.fingerprints, purge.threads)
        snapshot, undecoded = replace(snapshot, sketch=sketch_table(shards)), removal.undecoded
    if len(held):
        snapshot = _without(snapshot, graph, held, options)
    tables = {name: purge.of(getattr(snapshot, name))[0] for name in _PURGED}
    return replace(snapshot, **tables), undecoded  # type: ignore[arg-type]


def _links_of(rows: LatestRows, purge: Purge, config: SketchConfig) -> list[Shard]:
    """The negated edges of the keyed rows that name a purged vertex."""
    named = np.logical_or(*(purge.fingerprints.holds(rows.words[:, end].copy()) for end in (SRC, DST)))
    sketcher = EdgeSketcher(config, 1, Threads())
    return [shard for _, shard in (*sketcher.add_rows(LatestRows(rows.words[named]), -1), *sketcher.flush())]


def _without(snapshot: Snapshot, graph: LiveGraph, held: Vertices, options: Options) -> Snapshot:
    keys = held.fingerprints
    rows = [(kind, keys, layer.lists) for kind, layer in graph.pairs_of(keys).layers().items()]
    links = negated_links(rows, KeySet.of(keys), SketchConfig(options.seed, _WIDEST))
    links.vertices.mentions[np.searchsorted(links.vertices.fingerprints, keys)] = -held.mentions
    difference = RecoveredSketch.of([links], replace(options, capacity=_WIDEST))
    graph = replace(graph, model=replace(graph.model, kinds=counted_kinds(KINDS, options)))
    applied = apply(graph, difference, options.capacity, math.inf)
    assert isinstance(applied, Applied)
    bound, rise = snapshot.bound, applied.least_rise
    unproved = snapshot.sketch.nbytes or snapshot.linked.heads(keys, 1).any()
    return replace(
        snapshot.with_stale(clusters_of(graph.records_of(links.vertices.fingerprints)), keys[:0]),
        **vars(applied.graph),
        bound=None if bound is None or rise is None or unproved else max(0.0, bound + rise),
        touched=snapshot.touched + len(links.vertices),
        suspects=snapshot.suspects.put(flags(applied.suspects)),
    )


def remembering(snapshot: Snapshot, keys: Words) -> Snapshot:
    return replace(snapshot, erased=snapshot.erased.put(flags(np.setdiff1d(keys, erased_from(snapshot)))))


def erased_from(snapshot: Snapshot) -> Words:
    return snapshot.erased.within(0, LAST_KEY).keys


def without_excluded(before: Snapshot, batch: Iterable[Dated], config: Config) -> tuple[Snapshot, Iterable[Dated]]:
    """Leaves out the vertices that were sketched before they were excluded.

    The snapshot remembers them, since a window would otherwise subtract them in a later run that does not name them.
    """
    if config.exclude:
        listed, threads = deque(batch), Threads.for_workers(config.workers)
        if len(held := held_by(before, config.exclude)):
            before = erased(before, held, config, Purge(KeySet.of(held.fingerprints), threads))[0]
        arriving = covered_in((shard for _, shard in listed), config.exclude)
        before = remembering(before, Vertices.concatenate([held, *arriving]).fingerprints)
        batch = (listed.popleft() for _ in range(len(listed)))  # Each is freed once it has been taken.
    return before, without_erased(before, batch, config)


def without_erased(snapshot: Snapshot, batch: Iterable[Dated], options: Options) -> Iterator[Dated]:
    """Takes the vertices that the snapshot remembers out of the sketch of each period."""
    if not len(keys := KeySet.of(erased_from(snapshot))):
        yield from batch
        return
    by_period = defaultdict(list)
    for period, shard in batch:
        by_period[period].append(shard)
    for period in list(by_period):
        shards, _ = shards_without(by_period.pop(period), keys, Threads.for_workers(options.workers))
        yield from ((period, shard) for shard in shards)
