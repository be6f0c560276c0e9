import copy
import json
import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corrclust_core import InputError, LiveClustering, Options, cluster
from corrclust_core.files.filesystem import LocalFiles
from corrclust_core.jobs.live import VERSION
from tests.graphs import labels_of, matrix, partition, planted
from tests.oracles import disagreements

EDGES = planted(600, 60, 0.7, 0.003)[0]
EDGES = EDGES[np.random.default_rng(0).permutation(len(EDGES))]


def figures(live):
    return live.clustering().to_dict(), live.summary.to_dict() | {"seconds": None, "sketch_bytes": None}


def test_the_first_batch_gives_the_clusters_of_one_call():
    expected, found = cluster(EDGES, seed=3).to_dict(), LiveClustering(EDGES, seed=3).clustering().to_dict()
    assert partition([found[vertex] for vertex in expected]) == partition(list(expected.values()))


def test_ids_come_back_as_they_were_given_and_unknown_ones_are_key_errors():
    live = LiveClustering()
    assert (live.summary.vertices, live.clustering().to_dict()) == (0, {})
    assert live.add([(1, 2)], vertices=[3])["vertex"].to_pylist().count(3) == 1
    assert sorted(live.members(live.cluster_of("1"))) == [1, 2]
    live.add([("ann", "=bo")])
    assert sorted(live.members(live.cluster_of(1))) == ["1", "2"]
    gone = live.cluster_of(3)
    live.add([(3, 1), (3, 2)])
    for ask, unknown in ((live.cluster_of, "cy"), *((live.members, label) for label in (gone, 99, -1, "0"))):
        with pytest.raises(KeyError):
            ask(unknown)


def test_a_batch_with_one_source_names_the_same_vertices_as_one_with_several():
    names = ["source_dataset_l", "unique_id_l", "source_dataset_r", "unique_id_r"]
    live = LiveClustering(pd.DataFrame([("a", 1, "a", 2)], columns=names))
    changes = live.add(pd.DataFrame([("a", 1, "b", 1), ("a", 2, "b", 1)], columns=names))
    assert sorted(live.members(live.cluster_of(("a", 1)))) == [("a", 1), ("a", 2), ("b", 1)]
    assert changes.select(["change", "source", "vertex"]).to_pylist() == [
        {"change": "entered", "source": "b", "vertex": 1}
    ]
    with pytest.raises(InputError, match="lack sources"):
        live.add([(1, 2)])


def test_a_first_sign_changes_the_model_as_it_would_for_one_call():
    live = LiveClustering(EDGES)
    live.add([(0, 1, -1)], columns="src,dst,sign")
    assert (live.summary.model, live.summary.resolution, live.summary.cost) == ("signed", 0, 1)


@pytest.mark.parametrize(
    ("method", "batch", "reading", "message"),
    [
        ("add", [(1, 2), (3, None)], {}, "None or NaN"),
        ("add", [(1, 2, 0.5), (3, 4, 7)], {"columns": "src,dst,score"}, "7"),
        ("add", [(1, 2, "add"), (3, 4, "maybe")], {"columns": "src,dst,op"}, "maybe"),
        ("add", [(1, "1")], {}, "print alike"),
        ("add", [(1, 2)], {"effort": "best"}, "no option of a batch"),
        ("add", 7, {}, "expected pairs"),
        ("delete", [(1, 2, "add"), (3, 4, "delete")], {"columns": "src,dst,op"}, "Give them to `add`"),
    ],
)
def test_a_bad_batch_is_refused_whole(method, batch, reading, message):
    live = LiveClustering(EDGES, effort="fast")
    before = figures(live)
    with pytest.raises(InputError, match=message):
        getattr(live, method)(batch, **reading)
    assert figures(live) == before


@pytest.mark.filterwarnings("ignore:edges. There is no score")
@pytest.mark.parametrize("options", [{"must_link": [(0, 599)], "resolution": 0.5}, {"capacity": 8}, {"match": True}])
def test_what_was_saved_goes_on_as_the_original_does(tmp_path, options):
    dense = planted(600, 2, 0.9, 0)[0] if "capacity" in options else EDGES[:0]
    live = LiveClustering(np.concatenate([EDGES[:-60], dense]), effort="fast", **options)
    live.save(tmp_path)
    live.add(EDGES[-60:-30])
    live.save(tmp_path)
    loaded = LiveClustering.load(tmp_path)
    shutil.rmtree(tmp_path)
    assert figures(loaded) == figures(live)
    assert loaded.add(EDGES[-30:]) == live.add(EDGES[-30:])
    assert figures(loaded) == figures(live)
    assert live.summary.cost_is_exact == ("capacity" not in options)


def test_a_save_that_fails_leaves_the_one_before(tmp_path, monkeypatch):
    live = LiveClustering(EDGES[:-20], effort="fast")
    live.save(tmp_path)
    before, create = figures(live), LocalFiles.create
    live.add(EDGES[-20:])
    monkeypatch.setattr(LocalFiles, "create", lambda f, path: create(f, "/" if "live.json" in path else path))
    with pytest.raises(InputError, match="cannot be written"):
        live.save(tmp_path)
    assert figures(LiveClustering.load(tmp_path)) == before


def test_load_says_what_is_wrong(tmp_path):
    LiveClustering([(1, 2)], cannot_link=pd.DataFrame({"src": [1], "dst": [2]})).save(folder := tmp_path / "saved")
    with pytest.raises(InputError, match="cannot_link could not be saved"):
        LiveClustering.load(folder)
    with pytest.raises(InputError, match="made with seed=0"):
        LiveClustering.load(folder, cannot_link=None, seed=1)
    with pytest.raises(InputError, match=r"no corrclust-live\.json"):
        LiveClustering.load(tmp_path)
    with pytest.raises(InputError, match="Name a new folder"):
        LiveClustering().save(tmp_path)
    freed = LiveClustering.load(folder, cannot_link=None)
    freed.add([])
    assert freed.summary.cost == 0
    next(folder.glob("*.arrow")).write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        LiveClustering.load(folder, cannot_link=None)
    manifest = folder / "corrclust-live.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade corrclust"):
        LiveClustering.load(folder)


def test_a_save_of_format_version_1_still_opens_and_moves_on():
    live = LiveClustering.load(Path(__file__).parents[2] / "fixtures/live-v1")
    assert (live.summary.vertices, live.summary.cost, sorted(live.members(live.cluster_of(4)))) == (300, 0, [3, 4, 5])
    live.delete([(3, 4), (4, 5)])
    assert (live.members(live.cluster_of(4)), live.summary.cost, live.summary.edges) == ([4], 0, 298)
    assert "decode" not in live.summary.seconds


def test_four_threads_that_add_at_once_lose_nothing():
    live, batches = LiveClustering(EDGES[:-80], vertices=range(600), effort="fast"), np.array_split(EDGES[-80:], 16)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(live.add, batches))
    assert live.summary.edges == live.summary.updates == len(EDGES)
    assert live.summary.cost == disagreements(matrix(EDGES, 600), labels_of(live.clustering()))


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda live: pickle.loads(pickle.dumps(live))])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(copied):
    live = LiveClustering(EDGES[:-20], effort="fast", must_link=[(0, 599)])
    before, twin = figures(live), copied(live)
    changes = twin.add(EDGES[-20:])
    assert figures(live) == before
    assert live.add(EDGES[-20:]) == changes
    assert figures(live) == figures(twin)


def test_hard_links_between_vertices_with_sources_hold_after_a_load(tmp_path):
    links = {"must_link": [(("a", 1), ("b", 2))], "cannot_link": [(("a", 3), ("b", 3))]}
    rows = [("a", v, "b", v) for v in range(4)]
    LiveClustering(rows, columns="src_source,src,dst_source,dst", **links).save(tmp_path)
    live = LiveClustering.load(tmp_path)
    live.add([("a", 4, "b", 4)])
    assert live.cluster_of(("a", 1)) == live.cluster_of(("b", 2))
    assert live.cluster_of(("a", 3)) != live.cluster_of(("b", 3))
    assert not live.summary.notes


@pytest.mark.parametrize("model", [None, "complete", "signed"])
def test_matching_with_signs_keeps_the_cost_of_a_recount_when_only_a_patch_is_solved(model):
    rows = np.column_stack([EDGES, np.random.default_rng(0).choice([1, 1, 1, -1], len(EDGES))])
    options = {"match": True, "threshold": 0.5, "resolution": 0.25, "model": model, "effort": "fast"}
    live = LiveClustering(rows[:-40], vertices=range(600), columns="src,dst,sign", **options)
    for change, batch, present in ((live.add, rows[-40:], rows), (live.delete, rows[:40], rows[40:])):
        change(batch)
        similar, dissimilar = (matrix(present[present[:, 2] == sign, :2], 600) for sign in (1, -1))
        counted = disagreements(similar, labels_of(live.clustering()), dissimilar * (model != "complete"), 0.25)
        assert live.summary.whole_reason is None
        assert live.summary.cost == pytest.approx(counted, abs=1e-2)


@pytest.mark.parametrize("match", [False, True])
def test_a_patch_ignores_dissimilar_edges_that_were_stored_before_the_complete_model_was_asked_for(tmp_path, match):
    rows = np.column_stack([EDGES, np.random.default_rng(0).choice([1, 1, 1, -1], len(EDGES))])
    options = {"match": match, "threshold": 0.5, "resolution": 0.25, "effort": "fast"}
    LiveClustering(rows, vertices=range(600), columns="src,dst,sign", **options).save(tmp_path)
    live, similar = LiveClustering.load(tmp_path, model="complete"), rows[rows[:, 2] > 0]
    live.add([])
    live.delete(similar[:40])
    assert (live.summary.whole_reason, live.summary.edges) == (None, len(similar) - 40)
    counted = disagreements(matrix(similar[40:, :2], 600), labels_of(live.clustering()), resolution=0.25)
    assert live.summary.cost == pytest.approx(counted, abs=1e-2)


def test_matching_warns_of_missing_scores_only_if_the_batch_has_pairs():
    with warnings.catch_warnings(action="error"):
        live = LiveClustering(match=True)
        live.add([], vertices=[1])
    with pytest.warns(UserWarning, match="There is no score"):
        live.add([(1, 2)])


def test_a_threshold_that_was_only_the_default_is_still_chosen_after_a_load(tmp_path):
    scored = [(one, other, 0.9) for one, other in EDGES[:50].tolist()]
    LiveClustering(scored, match=True, threshold=Options().threshold).save(tmp_path)
    live = LiveClustering.load(tmp_path)
    live.add([(0, 1, 0.2)])
    assert live.summary.reasons["threshold"] != "it was given"


@pytest.mark.filterwarnings("ignore:edges. There is no time")
@pytest.mark.parametrize("options", [{}, {"match": True}, {"window": "2d", "rows": "latest"}])
def test_a_preview_gives_what_adding_gives_and_changes_nothing(options, tmp_path):
    when = {"time": "2026-01-01"} if "window" in options else {}
    live, twin = LiveClustering(**options), LiveClustering(**options)
    for each in (live, twin):
        each.add([(u, v, 0.99) for u, v in EDGES.tolist()], columns="src,dst,score", **when)
    joining = {"edges": [("new", member, 0.99) for member in live.members(live.cluster_of(0))], **when}
    for batch in (joining, {"edges": [("lone", 1, 0.01)], **when}):
        told = live.preview(**batch, columns="src,dst,score")
        assert figures(live) == figures(twin)
        assert told == live.add(**batch, columns="src,dst,score") == twin.add(**batch, columns="src,dst,score")
    assert live.cluster_of("new") == live.cluster_of(0)
    assert told["change"].to_pylist() == ["born", "entered"]


def test_new_labels_take_effect_at_once_and_ones_that_cannot_be_read_change_nothing():
    live = LiveClustering([(u, v, 0.99) for u, v in EDGES.tolist()], columns="src,dst,score", match=True)
    asked, before = live.review.to_pandas().head(1), figures(live)
    with pytest.raises(InputError, match="yes, no or nothing"):
        live.label(asked.assign(label="perhaps"))
    assert figures(live) == before
    ((one, other, decision),) = asked[["src", "dst", "decision"]].itertuples(index=False)
    assert len(live.label(asked.assign(label="yes" if decision == "apart" else "no")))
    live.add([(0, 1000, 0.99)])
    assert (live.cluster_of(one) == live.cluster_of(other)) == (decision == "apart")
    assert live.summary.whole_reason is None
