"""The confidence, centrality and review list that patches keep up, against the same computation on the whole graph."""

import itertools
from functools import partial
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from corrclust_core import LiveClustering, match
from corrclust_core.base.threads import Threads
from corrclust_core.config.resolve import resolve
from corrclust_core.config.settings import sealed
from corrclust_core.decode.graph import RecoveredSketch
from corrclust_core.entities.centrality import centrality
from corrclust_core.entities.confidence import Census
from corrclust_core.entities.review_queue import Decisions
from corrclust_core.execute.incremental import appraising, outputs
from corrclust_core.execute.incremental.whole import shards_of
from corrclust_core.objective.calibration.settings import Calibration
from corrclust_core.objective.instance import Instance
from corrclust_core.objective.strengths import strengths_of
from corrclust_core.sketch.shard import SketchConfig
from corrclust_core.store.appraisals import questions_in
from tests.released import stored

pytestmark = pytest.mark.filterwarnings("ignore:edges. (No gap|None of the ids|The (threshold|resolution) moved)")


def pairs(random, count, vertices=900):
    """Most pairs lie inside a group of five and score high. The others join neighbouring groups."""
    src, inside = random.integers(vertices, size=count), random.random(count) < 0.85
    dst = src // 5 * 5 + random.integers(5, size=count) + 5 * ~inside
    scores = np.where(inside, random.beta(8, 1.5, count), random.beta(2, 4, count)).round(6)
    return pa.table({"src": src, "dst": dst, "score": scores}).filter(src != dst)


def with_sources(table):
    for end in ("src", "dst"):
        table = table.append_column(f"{end}_source", pa.array(["abcde"[v % 5] for v in table[end].to_pylist()]))
    return table.filter(pa.compute.field("src_source") != pa.compute.field("dst_source"))


def on_the_whole_graph(live):
    """Decodes the whole graph, and prices it with the settings and discounts that the engine has pinned."""
    snapshot, config = live._snapshot, resolve(live._options)
    graph = snapshot.graph
    shards = shards_of(graph, snapshot.sketch, SketchConfig(config.seed, config.capacity), Threads())
    decoded = RecoveredSketch.of(shards, config).decode(config, partial(strengths_of, None))
    records = graph.records_of(decoded.vertices.fingerprints)
    with mock.patch.object(Calibration, "discounts", return_value=np.stack([records["size"], records["discount"]])):
        instance = Instance.of_part(decoded, config, graph.model)
    labels = np.unique(records["cluster"], return_inverse=True)[1].astype(np.int32)
    return Decisions.of(instance, labels, records["cluster"], Census(**snapshot.census)), centrality(instance, labels)


def assert_as_on_the_whole_graph(live, listed=200):
    (decisions, central), result = on_the_whole_graph(live), live.clustering()
    assert result.confidence == pytest.approx(decisions.confidence, abs=1.1e-4)
    assert result.centrality == pytest.approx(central, rel=1e-5)
    found, wanted = live.review.to_pylist(), live._typed(decisions.table(decisions.queue(listed)[0])).to_pylist()
    # Only a run on the whole graph asks about the settings. Patches keep its questions among the doubts.
    asked = list(itertools.compress(found, questions_in(live._snapshot.queue)["is_about_settings"]))
    doubts = [row for row in found if row not in asked]
    turned = {(row["dst"], row["src"]) for row in asked}
    others = [row for row in wanted if (row["src"], row["dst"]) not in turned]
    assert len(found) >= len(wanted) and doubts == others[: len(doubts)]
    assert doubts and result.review == live.review


def by_places():
    settings = match(pairs(np.random.default_rng(0), 3000), effort="none").summary.settings
    settings = {name: value for name, value in settings.items() if name not in ("version", "sha256")}
    settings["calibration"] |= {"weighing": "places", "resolution": 0.05}
    return {"settings": {"settings": sealed(settings)}}


LABELS = pa.table({"src": range(0, 200, 5), "dst": range(1, 201, 5), "label": ["yes", "no"] * 20})
KINDS = {
    "odds": lambda: {},
    "one per source": lambda: {"one_per_source": True},
    "labels": lambda: {"labels": LABELS},
    "places": by_places,
    "a window": lambda: {"window": "3d"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_after_any_batches_the_appraisals_are_those_of_the_whole_graph(kind):
    random, options = np.random.default_rng(1), KINDS[kind]()
    spelled = with_sources if "one_per_source" in options else lambda table: table
    live, first, patches = LiveClustering(match=True, effort="fast", **options), spelled(pairs(random, 3000)), 0

    def on(day):
        return {"time": f"2026-01-0{day}"} if "window" in options else {}

    live.add(spelled(pairs(random, 15, 1000)), **on(1))
    live.add(first, **on(3))
    for turn in range(8):
        if turn == 3:
            live.delete(first.slice(0, 12), **on(3))
        elif turn == 5:
            live.erase(live.members(live.clustering().labels[0])[:2])
        else:
            changes = live.add(spelled(pairs(random, 12, 950)), **on(3 + turn // 6))
            result = live.clustering()
            rows = {row["vertex"]: row for row in result.to_arrow().to_pylist()}
            for change in (row for row in changes.to_pylist() if row["change"] in ("moved", "entered")):
                assert change["confidence"] == rows[change["vertex"]]["confidence"]
                assert change["size"] == np.count_nonzero(result.labels == change["to"])
        patches += live.summary.whole_reason is None
        assert_as_on_the_whole_graph(live)
    assert patches >= 7


def test_the_list_is_made_anew_once_batches_have_settled_its_reserve(monkeypatch):
    for module, name, value in ((appraising, "_KEPT", 5), (appraising, "LISTED", 4), (outputs, "LISTED", 4)):
        monkeypatch.setattr(module, name, value)
    live, least = LiveClustering(pairs(np.random.default_rng(2), 3000), match=True, effort="fast"), set()
    for _ in range(5):
        live.erase(live.review["src"].to_pylist()[:2])
        assert_as_on_the_whole_graph(live, 4)
        least.add(live._snapshot.least_worth)
    assert len(least) > 1


def test_a_batch_appraises_only_its_surroundings_however_large_the_graph():
    counts = []
    for vertices in (1000, 8000):
        live = LiveClustering(pairs(np.random.default_rng(3), 3 * vertices, vertices), match=True, effort="fast")
        with mock.patch.object(Decisions, "of", wraps=Decisions.of) as appraise:
            live.add([(500, 10**6, 0.99)])
        counts += [len(call.args[1]) for call in appraise.call_args_list]
    assert len(counts) == 2 and max(counts) < 50


def test_a_save_of_an_earlier_release_gets_its_confidence_and_review_list():
    live = LiveClustering.load(stored.DAYS / "live-match-f9e4183")
    assert len(live.review) > 0
    assert_as_on_the_whole_graph(live)


@pytest.mark.parametrize("capacity", [8, 64])
def test_without_matching_the_representative_has_the_most_links_inside_its_cluster(capacity, tmp_path):
    cliques = [range(start, start + 6) for start in range(0, 300, 6)] + [range(1000, 1060)]
    edges = [pair for clique in cliques for pair in itertools.combinations(clique, 2)]
    live = LiveClustering([(u, v) for u, v in edges if (u, v) not in ((0, 1), (2, 3))], capacity=capacity)
    live.delete([(4, 0)])
    assert bool(live._snapshot.sketch.nbytes) == (capacity == 8)
    live.save(tmp_path)
    rows = {row["cluster"]: row for row in LiveClustering.load(tmp_path).entities.to_pylist()}
    assert len(rows) == len(cliques) and live.review is None
    assert rows[(own := live.cluster_of(0))] == {"cluster": own, "size": 6, "representative": 5, "confidence": None}
