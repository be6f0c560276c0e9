import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from corrclust_core import InputError, LiveClustering
from corrclust_core.base.sources import MARK, readable
from corrclust_core.files.filesystem import LOCAL
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.reader import StateReader
from corrclust_pipelines import cli
from tests.released import stored


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(*ids):
    return pa.array(ids, pa.large_string())


def run_day(day, *edges):
    Path(f"{day}.csv").write_text("src,dst,time\n" + "".join(f"{u},{v},2026-01-0{day}\n" for u, v in edges))
    assert cli.run(f"recluster {day}.csv --state state -o out --every 1d --quiet --wake-all".split()) == 0


@pytest.mark.parametrize("name", [name for name in stored.FIXTURES if name.startswith("state")])
def test_a_state_of_any_version_gives_the_clusters_that_its_release_wrote(name):
    expected = json.loads((stored.DAYS / f"{name}.json").read_text())["clusters"]
    ids, sizes = np.unique(list(expected.values()), return_counts=True)

    def ask(_, found):
        asked = names(*(vertex.replace("/", MARK) for vertex in expected), "nobody")
        assert found.clusters_of(asked).tolist() == [*expected.values(), -1]
        assert found.sizes(np.append(ids, [-1, 10**6])).tolist() == [*sizes, 0, 0]
        assert found.survivors(np.append(ids, 10**6)).tolist() == [*ids, -1]
        owners, members = found.members(ids[::-1].copy())
        return dict(zip(readable(members).to_pylist(), ids[::-1][owners].tolist(), strict=True))

    assert StateReader(Folder(str(stored.DAYS / name), LOCAL)).read(ask) == expected


@pytest.mark.parametrize("others", [0, 300])
def test_an_id_that_was_merged_away_leads_to_its_survivor_until_that_ends(others):
    groups = [["a0", "a1"], ["b0", "b1", "b2"], [f"c{i}" for i in range(6)]]
    live = LiveClustering(
        [pair for group in groups for pair in itertools.combinations(group, 2)], vertices=range(others)
    )
    first = np.array([live.cluster_of(group[0]) for group in groups])
    live.add(itertools.product(*groups[:2]))
    live.add(itertools.product(groups[0] + groups[1], groups[2]))
    assert (live.summary.whole_reason is None) == bool(others)
    live.save("saved")
    live = LiveClustering.load("saved")
    assert live.lookup(first, by="cluster")["cluster"].to_pylist() == [first[2]] * 3
    assert live.lookup(["a0", "nobody"]).to_pydict() == {
        "vertex": ["a0", "nobody"],
        "cluster": [first[2], None],
        "size": [11, None],
    }
    assert live.lookup("a0", members=True)["vertex"].to_pylist() == [*itertools.chain(*groups)]
    live.erase(list(itertools.chain(*groups)))
    assert live.lookup(first, by="cluster")["cluster"].to_pylist() == [None] * 3


def test_a_reader_follows_the_commits_and_reads_again_when_one_removes_its_files():
    run_day(1, ("a", "b"))
    reader, seen = StateReader(Folder("state", LOCAL)), []

    def overtaken(state, found):
        seen.append(state.batches)
        if len(seen) == 1:
            run_day(2, ("a", "c"), ("b", "c"))
            run_day(3, ("x", "y"))
        return found.sizes(found.clusters_of(names("a", "x", "p"))).tolist()

    assert (reader.read(overtaken), seen) == ([3, 2, 0], [1, 3])
    run_day(4, ("p", "q"))
    assert (reader.read(overtaken), seen) == ([3, 2, 2], [1, 3, 4])
    shutil.rmtree("state")
    for day in range(1, 5):
        run_day(day, ("a", "p"))
    assert (reader.read(overtaken), seen) == ([2, 0, 2], [1, 3, 4, 4])


def test_a_missing_state_or_blob_is_an_error():
    with pytest.raises(InputError, match="no state here"):
        StateReader(Folder("state", LOCAL))
    run_day(1, ("a", "b"))
    for blob in Path("state").glob("*.arrow"):
        blob.unlink()
    with pytest.raises(InputError, match="missing"):
        StateReader(Folder("state", LOCAL)).read(lambda _, found: found.clusters_of(names("a")))
