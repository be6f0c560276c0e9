"""Keeps the confidence, the centrality and the review list of a matching job up to date.

A record's confidence depends on the rows of its cluster's members, and on the sizes of the clusters that those reach.
So after a batch only the clusters that it touched and their neighbours are appraised again.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Bools, Float32s, Float64s, Integers, Words
from corrclust_core.config.resolve import Config
from corrclust_core.decode.graph import DecodedGraph, counted_kinds
from corrclust_core.entities.centrality import centrality
from corrclust_core.entities.confidence import Census
from corrclust_core.entities.review_queue import LISTED, Decisions
from corrclust_core.execute.incremental.rules import Rules
from corrclust_core.graphs.graph import Graph, Labels, from_entries, weights_at
from corrclust_core.graphs.sample import EdgeSample
from corrclust_core.objective.instance import Instance
from corrclust_core.objective.prices import Prices
from corrclust_core.sketch.shard import KINDS
from corrclust_core.sketch.vertices import Vertices
from corrclust_core.storage.table import LAST_KEY, Table
from corrclust_core.store.appraisals import QUESTION, Appraisals, questions_in, queue_of
from corrclust_core.store.graph import Ids, LiveGraph, places_among
from corrclust_core.store.snapshot import Snapshot

_KEPT = 4 * LISTED
"""So many pairs are kept for review, so that others can take the place of those that a batch settles."""


def appraised_whole(snapshot: Snapshot, instance: Instance, labels: Labels, decisions: Decisions | None) -> Snapshot:
    """Takes the appraisals from a graph that was solved whole. Without matching, there are no `decisions`."""
    keys = instance.graph.vertices.fingerprints
    found = Appraisals(decisions.confidence if decisions else np.zeros(len(keys)), centrality(instance, labels))
    snapshot = replace(snapshot, appraisals=Table.of([found.records(keys)]))
    if decisions is None:
        return snapshot
    return _with_queue(replace(snapshot, census=decisions.census._asdict()), _questions(decisions, keys))


def is_behind(snapshot: Snapshot) -> bool:
    """Whether a matching job has rows that its appraisals do not reflect. An earlier release kept none."""
    has_rows = snapshot.model and snapshot.model.is_matching and not snapshot.sketch.nbytes
    return bool(has_rows and snapshot.totals["vertices"] and (snapshot.census is None or snapshot.stale.levels))


def reappraised(snapshot: Snapshot, config: Config) -> Snapshot:
    """Appraises what the stale clusters affect, or everything if there is no appraisal yet."""
    if not is_behind(snapshot) or not (graph := snapshot.graph):
        return snapshot
    graph = replace(graph, model=replace(graph.model, kinds=counted_kinds(KINDS, config)))
    rules = Rules.of(graph, snapshot.linked.within(0, LAST_KEY).keys, config.links)
    if snapshot.census is not None:
        stale = snapshot.stale.within(0, LAST_KEY).words.view(np.int64)
        snapshot = _appraised(snapshot, graph, _with_neighbours(graph, stale), rules)
        if len(questions_in(snapshot.queue)) >= LISTED or not snapshot.least_worth:
            return snapshot
    return _appraised(replace(snapshot, least_worth=0.0), graph, graph.clusters_within(0, LAST_KEY).ids, rules)


def _with_neighbours(graph: LiveGraph, ids: Ids) -> Ids:
    neighbours = np.unique(graph.pairs_of(graph.members_of(ids)[1]).neighbours)
    return np.union1d(ids, graph.records_of(neighbours)["cluster"])


class _Surroundings(NamedTuple):
    """Some clusters with their rows, which are the core, and the clusters that those rows reach."""

    instance: Instance
    ids: Ids
    is_core: Bools

    @classmethod
    def of(cls, graph: LiveGraph, clusters: Ids, rules: Rules) -> _Surroundings:
        core, model = np.sort(graph.members_of(clusters)[1]), graph.model
        pairs, own = graph.pairs_of(core), graph.records_of(core)
        (ties,), (plain,) = (each.ties_of(core, pairs, own) for each in (graph, graph.unpriced()))
        keys = np.sort(np.append(core, graph.members_of(np.unique(ties.clusters[ties.places < 0]))[1]))
        records, is_core = graph.records_of(keys), places_among(core, keys) >= 0
        one, other = np.flatnonzero(is_core)[ties.rows()], places_among(keys, ties.neighbours)
        sizes, sources = records["size"].copy(), records["source"].copy()
        strengths = ties.affinity - model.resolution * sizes[one].astype(np.float64) * sizes[other]
        known, odds = (_mirrored(one, other, weights, is_core) for weights in (strengths, plain.affinity))
        vertices = Vertices(keys, graph.names_of(keys), records["mentions"].copy())
        decoded = DecodedGraph(vertices, [EdgeSample(known)], np.zeros(len(keys), np.bool_))
        prices, odds = Prices(model.resolution, model.sides_of(sources), sizes), odds.select(odds.weights != 0)
        instance = Instance(decoded, model, sources, prices, rules.among(graph, keys), odds)
        return cls(instance, records["cluster"].copy(), is_core)


def _mirrored(one: Integers, other: Integers, weights: Float64s, is_core: Bools) -> Graph:
    """Takes the entries of the core's rows, and gives the vertices outside it their entries back to the core."""
    outer = ~is_core[other]
    both: Float32s = np.append(weights, weights[outer]).astype(np.float32)
    return from_entries(len(is_core), np.append(one, other[outer]), np.append(other, one[outer]), both)


def _appraised(snapshot: Snapshot, graph: LiveGraph, clusters: Ids, rules: Rules) -> Snapshot:
    instance, ids, is_core = _Surroundings.of(graph, clusters, rules)
    keys, labels = instance.graph.vertices.fingerprints, np.unique(ids, return_inverse=True)[1].astype(np.int32)
    decisions = Decisions.of(instance, labels, ids, None if snapshot.census is None else Census(**snapshot.census))
    found = Appraisals(decisions.confidence[is_core], centrality(instance, labels)[is_core])
    appraisals = snapshot.appraisals.put(found.records(keys[is_core]))
    decisions = replace(decisions, confidence=Appraisals.of(appraisals.heads(keys, 1)).confidence)

    old = questions_in(snapshot.queue)
    one, other = (places_among(keys, old[end].copy()) for end in ("one", "other"))
    is_renewed = np.append(is_core, False)[one] | np.append(is_core, False)[other]
    is_near = is_renewed & (one >= 0) & (other >= 0)
    old["odds"][is_renewed] = np.nan
    old["odds"][is_near] = weights_at(decisions.odds, one[is_near], other[is_near])
    are_here = np.logical_and(*(graph.records_of(old[end].copy())["mentions"] for end in ("one", "other")))
    old = old[are_here & (~is_renewed | (old["is_about_settings"] > 0))]
    new = _questions(decisions, keys)
    new = new[(new["worth"] >= snapshot.least_worth) & ~np.isin(new["one"] ^ new["other"], old["one"] ^ old["other"])]
    both = np.concatenate([old, new])
    snapshot = replace(snapshot, appraisals=appraisals, stale=Table(), census=decisions.census._asdict())
    is_doubt = both["is_about_settings"] == 0  # At equal worth the others come first, in the order that they had.
    order = np.lexsort((both["other"] * is_doubt, both["one"] * is_doubt, -both["worth"]))
    return _with_queue(snapshot, both[order])


def _questions(decisions: Decisions, keys: Words) -> np.ndarray:
    picks, worth = decisions.queue(_KEPT)
    one, other, odds, is_about_settings = decisions.pairs(picks)
    return np.rec.fromarrays([keys[one], keys[other], odds, worth, is_about_settings], QUESTION).view(np.ndarray)


def _with_queue(snapshot: Snapshot, questions: np.ndarray) -> Snapshot:
    least = float(questions["worth"][_KEPT - 1]) if len(questions) >= _KEPT else 0.0
    return replace(snapshot, queue=queue_of(questions[:_KEPT]), least_worth=max(least, snapshot.least_worth))
