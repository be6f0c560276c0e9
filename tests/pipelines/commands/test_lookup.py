import contextlib
import csv
import io
import json
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import corrclust_transforms
from corrclust import InputError, StoredClustering
from corrclust_core.storage.blobs import Folder
from corrclust_core.storage.lock import locked
from corrclust_pipelines import cli
from corrclust_transforms.files import FILES
from tests.pipelines.outputs import write_rows
from tests.released import stored

FLAGS = "--every 1d --effort fast --workers 1 -q"
NAMES = [f"v{number}" for number in range(24)]
ODD = ["a,b", 'say "x"', "two\nlines", " padded", "=1+1", "'=2", "-x", "007", "7", "日本語", "a/b", "\x1b[31m"]


def rows(text):
    return [list(row.values()) for row in csv.DictReader(io.StringIO(text))]


def write_day(number, pairs):
    Path("logs").mkdir(exist_ok=True)
    write_rows(f"logs/{number}.csv", [{"src": u, "dst": v, "time": f"2026-01-{number:02}"} for u, v in pairs])


def write_json_lines(path, edges):
    Path(path).write_text("".join(json.dumps({"src": u, "dst": v, "time": time}) + "\n" for u, v, time in edges))


def write_random_day(number):
    ends = np.random.default_rng(number).integers(len(NAMES), size=(12, 1)) + np.arange(2)
    write_day(number, [(NAMES[u], NAMES[v % len(NAMES)]) for u, v in ends])


def recluster(flags=""):
    assert cli.run(f"recluster logs --state state -o out {FLAGS} {flags}".split()) == 0


def published(folder):
    return {row["vertex"]: int(row["cluster"]) for row in stored.rows_of(Path(folder, "clusters.csv"))}


def expected(clusters, names=NAMES):
    sizes = Counter(clusters.values())
    return [{"vertex": name, "cluster": clusters.get(name), "size": sizes.get(clusters.get(name))} for name in names]


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in Path(folder).rglob("*")}


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Seven days in a window of three, so that vertices come and go. `thin` has only the changes."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("week")):
        for day in range(1, 8):
            write_random_day(day)
        recluster("--window 3d")
        shutil.copytree("out", "thin", ignore=shutil.ignore_patterns("clusters.csv"))
    return folder


@pytest.fixture
def merged(corrclust):
    """{a, b} joins {c, d, e} on the second day, and those join {p, ..., u} on the third."""
    for day, groups in enumerate((["ab", "cde", "pqrstu"], ["abcde"], ["abcdepqrstu"], ["yz"]), 1):
        write_day(day, [(u, v) for group in groups for u in group for v in group if u < v])
    recluster()
    return published("out/20260102T000000Z")


@pytest.mark.parametrize("results", ["out", "thin"])
def test_every_time_gives_what_its_period_published(week, results):
    state, merges = StoredClustering(week / "state", results=week / results), {}
    for folder in sorted((week / "out").glob("2*")):
        clusters, at = published(folder), folder.name
        assert state.lookup(NAMES, at=at).to_pylist() == expected(clusters)
        assert state.lookup(NAMES, at=at.replace("T00", "T23")).to_pylist() == expected(clusters)
        homes = list(dict.fromkeys(clusters[name] for name in NAMES[:9] if name in clusters))
        members = [name for home in homes for name in sorted(clusters) if clusters[name] == home]
        assert state.lookup(NAMES[:9], members=True, at=at).to_pylist() == expected(clusters, members)
        changes = stored.rows_of(folder / "changes.csv")
        merges |= {int(row["from"]): int(row["to"]) for row in changes if row["change"] == "merged"}
        for row in state.lookup(range(60), by="cluster", at=at).to_pylist():
            survivor = row["asked"]
            while survivor in merges:
                survivor = merges[survivor]
            size = Counter(clusters.values()).get(survivor)
            assert (row["cluster"], row["size"]) == (size and survivor, size)
    assert merges and state.lookup(NAMES).to_pylist() == expected(clusters)


def test_the_command_prints_a_row_for_each_id_in_order_and_counts_the_unknown(corrclust, merged):
    Path("ids.txt").write_text("y\nnobody\na\n")
    outcome, now = corrclust("lookup state a --ids ids.txt"), published("out/20260105T000000Z")
    assert outcome.out == f"vertex,cluster,size\na,{now['a']},11\ny,{now['y']},2\nnobody,,\na,{now['a']},11\n"
    assert "1 of the 4 ids, number 3" in outcome.err and "nobody" not in outcome.err
    for time in ("2026-01-02", "20260102", "1767312000", "2026-01-03T00:30+01:00"):
        outcome = corrclust("lookup state b --members --results out --at", time)
        assert rows(outcome.out) == [[name, str(merged["a"]), "2"] for name in "ab"]
        assert "ends at 2026-01-02T00:00" in outcome.err


def test_an_id_that_was_merged_away_leads_to_its_survivor(corrclust, merged):
    first, second, last = (str(merged[name]) for name in "acp")
    Path("old.csv").write_text(f"vertex,cluster\na,{first}\nb,99\n")
    assert rows(corrclust("lookup state --by cluster --ids old.csv").out) == [[first, last, "11"], ["99", "", ""]]
    outcome = corrclust("lookup state --by cluster --results out --at 2026-01-03", first)
    assert rows(outcome.out) == [[first, second, "5"]]
    assert StoredClustering("state").members(merged["a"]) == list("abcdepqrstu")


def test_a_merge_that_an_earlier_release_did_not_record_is_found_in_the_results(corrclust, merged):
    manifest = max(Path("state").glob("state-*.json"))
    body = json.loads(manifest.read_text())
    body["closed"]["merged"] = body["opened"]["merged"] = []
    manifest.write_text(json.dumps(body))
    stored.reseal(manifest, "", "")
    assert "pass --results" in corrclust("lookup state --by cluster", merged["a"], expect=2).err
    assert StoredClustering("state", results="out").members(merged["a"]) == list("abcdepqrstu")


def test_an_erased_id_is_unknown_at_every_time_even_in_results_that_still_have_it(corrclust, merged):
    state = StoredClustering("state", results="out")
    assert state.members(merged["a"], at="2026-01-02") == ["a", "b"]
    corrclust("erase state a")
    for at in (None, "2026-01-02", "2026-01-03", "2026-01-04"):
        with pytest.raises(KeyError):
            state.cluster_of("a", at=at)
        assert "a" not in state.members(state.cluster_of("b", at=at), at=at)
    assert state.lookup("b", at="2026-01-02")["size"].to_pylist() == [1]


@pytest.mark.parametrize(
    "flags",
    ["", "--spreadsheet-safe", "--changes-only --output-format tsv", "--changes-only --output-format jsonl"]
    + [f"--output-format {name}" for name in ("parquet", "avro")],
)
def test_odd_ids_come_back_as_they_are_from_every_format(corrclust, capsys, flags):
    Path("logs").mkdir()
    days = [(name, f"{name}!", "2026-01-01") for name in ODD] + [("x", "y", "2026-01-03")]
    write_json_lines("logs/all.jsonl", days)
    corrclust("recluster logs --state state -o out --window 1d", FLAGS, flags)
    assert cli.run(["lookup", "state", "--at=2026-01-02", "--results=out", "--", *ODD]) == 0
    found = rows(capsys.readouterr().out)
    assert [(name, size) for name, _, size in found] == [(name, "2") for name in ODD]
    assert len({cluster for _, cluster, _ in found}) == len(ODD)


def test_an_id_stays_text_on_a_terminal_and_in_a_spreadsheet(corrclust, monkeypatch):
    write_day(1, [("=1+1", "\x1b[31m")])
    recluster()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert rows(corrclust("lookup state =1+1 --members --spreadsheet-safe").out) == [
        ["\\x1b[31m", "0", "2"],
        ["'=1+1", "0", "2"],
    ]


def test_an_id_without_its_source_stands_for_each_source_that_has_it(corrclust):
    Path("logs").mkdir()
    links = "crm,1,crm,2,2026-01-01\ncrm,3,shop,1,2026-01-02\nshop,5,shop,6,2026-01-03\n"
    Path("logs/all.csv").write_text("src_source,src,dst_source,dst,time,score\n" + links.replace("\n", ",0.99\n"))
    recluster("--keep-id-type --match --output-format jsonl")
    found = [(source, name, size) for source, name, _, size in rows(corrclust("lookup state 1 shop/5 crm/5").out)]
    assert found == [("crm", "1", "2"), ("shop", "1", "2"), ("shop", "5", "2"), ("", "crm/5", "")]
    state = StoredClustering("state", results="out")
    assert state.members(state.cluster_of(("shop", 1))) == [("crm", 3), ("shop", 1)]
    assert state.lookup(1, at="2026-01-02").to_pylist() == [{"source": "crm", "vertex": 1, "cluster": 0, "size": 2}]
    assert state.lookup(pa.table({"source": ["shop"], "id": [1]})) == state.lookup(("shop", 1))
    with pytest.raises(InputError, match="several sources"):
        state.cluster_of(1)


@pytest.mark.parametrize("name", [name for name in stored.FIXTURES if name.startswith("state")])
def test_a_state_of_every_release_answers_and_stays_as_it_is(name):
    clusters, before = json.loads((stored.DAYS / f"{name}.json").read_text())["clusters"], contents(stored.DAYS / name)
    state, sizes = StoredClustering(stored.DAYS / name), Counter(clusters.values())
    for table in (state.lookup(iter(clusters)), state.lookup(list(sizes), by="cluster", members=True)):
        found = {stored.vertex_in(row): (row["cluster"], row["size"]) for row in table.to_pylist()}
        assert found == {vertex: (cluster, sizes[cluster]) for vertex, cluster in clusters.items()}
    assert contents(stored.DAYS / name) == before


def test_a_state_of_the_first_version_has_every_vertex_of_its_open_period():
    state = StoredClustering(stored.DAYS.parent / "v1/state")
    table = state.lookup(range(1000), by="cluster", members=True)
    assert stored.rows_of(stored.DAYS.parent / "v1/earlier.csv")[-1]["src"] in table["vertex"].to_pylist()
    assert state.lookup(table["vertex"]) == table


def test_a_streams_state_answers_from_its_last_closed_period(corrclust):
    write_json_lines("log.jsonl", [("a", "b", "2026-01-01"), ("c", "d", "2026-01-02")])
    corrclust("stream --follow log.jsonl --until-end --state state -o out", FLAGS)
    state = StoredClustering("state")
    assert state.lookup(list("abcd")).to_pylist() == expected(published("out/20260103T000000Z"), "abcd")
    assert StoredClustering("state", results="out").lookup("c", at=datetime(2026, 1, 2, tzinfo=UTC))["size"].null_count


def test_results_that_a_run_committed_and_did_not_move_are_read_where_they_wait(corrclust, merged):
    body = json.loads(max(Path("state").glob("state-*.json")).read_text())
    shutil.move("out/20260102T000000Z", f"out/.pending-{body['identity']}-{body['run']}/20260102T000000Z")
    assert StoredClustering("state", results="out").members(merged["a"], at="2026-01-02") == ["a", "b"]


def test_each_answer_beside_a_writer_is_one_whole_commit_and_never_an_older_one(corrclust):
    def write():
        for day in range(2, 9):
            write_random_day(day)
            recluster("--window 3d")

    write_random_day(1)
    recluster("--window 3d")
    state, seen = StoredClustering("state"), []
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        while not writing.done():
            seen += [each.lookup(NAMES).to_pylist() for each in (state, StoredClustering("state"))]
            wait([writing], 0.01)
    writing.result()
    commits = [expected(published(folder)) for folder in sorted(Path("out").glob("2*"))]
    places = [commits.index(answer) for answer in [*seen, state.lookup(NAMES).to_pylist()]]
    assert places == sorted(places) and places[-1] == 7 and len(set(places)) > 1


def test_the_command_needs_no_lock_writes_nothing_and_loads_no_beam(week):
    program = (
        "import sys; from corrclust_pipelines import cli; print(cli.run(sys.argv[1:]), 'apache_beam' in sys.modules)"
    )
    words = [sys.executable, "-c", program, "lookup", "state", "--at=2026-01-03", "--results=thin", *NAMES]
    with locked(Folder(str(week / "state"), FILES)):
        before = contents(week)
        assert subprocess.run(words, cwd=week, capture_output=True, text=True).stdout.endswith("\n0 False\n")
        assert contents(week) == before


def test_a_state_in_an_object_store_answers_as_on_a_disk(corrclust, week, bucket):
    for name in ("state", "thin"):
        bucket.upload(week / name, name)
    before, ids = bucket.names(), " ".join(NAMES)
    remote, local = (f"{root}/state {ids} --results {root}/thin --at 2026-01-05" for root in (bucket.url, week))
    assert corrclust("lookup", remote).out == corrclust("lookup", local).out
    state = corrclust_transforms.StoredClustering(f"{bucket.url}/state")
    assert state.lookup(NAMES) == StoredClustering(week / "state").lookup(NAMES) and bucket.names() == before
    assert "no state here" in corrclust(f"lookup {bucket.url}/none a", expect=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("state", "needs the ids"),
        ("nowhere v1", "no state here"),
        ("out v1", "no state directory"),
        ("state nobody", "the id was not found"),
        ("state --ids none.csv", "none.csv"),
        ("state v1 --by cluster", 'number 1 is "v1"; expected a cluster'),
        ("state v1 --at yesterday", '--at is "yesterday"'),
        ("state v1 --at 2026-01-03", "as --results"),
        ("state v1 --at 2026-01-03 --results logs", "no results here"),
        ("state v1 --at 0001-01-01 --results out", "first period ends at 2026-01-02"),
        ("state v1 --at 2026-01-02 --results thin", "lacks the period that ends at 2026-01-04"),
        ("state v1 --at 2026-01-05 --results thin", "changes.csv: this is not as corrclust wrote it"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(corrclust, week, words, message):
    shutil.copytree(week, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("20260104*"))
    Path("thin/20260106T000000Z/changes.csv").write_text("change,vertex,from,to,size\nmoved,v1,one,two,\n")
    assert message in corrclust("lookup", words, expect=2).err


def test_python_refuses_what_is_no_id_and_answers_no_ids_with_no_rows(week):
    state = StoredClustering(week / "state")
    for ids, options in (([None], {}), ("", {}), ("\ud800", {}), ("v1", {"by": "size"}), (-1, {"by": "cluster"})):
        with pytest.raises(InputError):
            state.lookup(ids, **options)
    assert [len(state.lookup([], by=by, members=all_)) for by in ("vertex", "cluster") for all_ in (0, 1)] == [0] * 4
    with pytest.raises(InputError, match=r"corrclust_transforms\.StoredClustering"):
        StoredClustering("s3://bucket/state")
