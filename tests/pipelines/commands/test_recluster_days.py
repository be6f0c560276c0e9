"""Small days on a graph that is large enough for only a part of it to wake."""

import re
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest

from benchmarks.peers import disagreements
from corrclust_core.storage import blobs
from tests.graphs import clique, planted
from tests.pipelines.outputs import clusters, figures, history, rows, write_rows

RUN = "recluster logs --every 1d --time-unit s --effort fast"
EDGES = planted(1000, 100, 0.6, 0.002)[0]
EDGES = EDGES[np.random.default_rng(0).permutation(len(EDGES))]


def log(name, day, added, deleted=()):
    events = [*((*edge, "add") for edge in added), *((*edge, "delete") for edge in deleted)]
    write_rows(f"logs/{name}.csv", [{"src": u, "dst": v, "op": op, "time": day * 86_400} for u, v, op in events])


def periods(folder="out"):
    return sorted(Path(folder).iterdir())


@pytest.mark.parametrize("window", ["", "--window 12d"])
def test_days_wake_little_and_give_one_history_however_they_are_fed(corrclust, window):
    parts = np.array_split(EDGES, 100)
    days = [np.concatenate(parts[80:]), *(parts[day] for day in range(1, 14))]
    days[11] = np.concatenate(parts[14:80])  # With the window, this day and the one after it are solved whole.
    for day, edges in enumerate(days):
        for half, some in enumerate(np.array_split(edges, 2)):
            log(f"{day}-{half}", day, some)
            if day in (2, 3, 12, 13):
                corrclust(RUN, window, "--state state -o out")
    corrclust(RUN, window, "--state once-state -o once --runner DirectRunner")
    assert history("out") == history("once")
    for day, folder in enumerate(periods()):
        edges, summary = (
            np.concatenate(days[max(0, day - 11) * bool(window) : day + 1]),
            figures(folder / "summary.json"),
        )
        found, (vertices, ends) = clusters(folder / "clusters.csv"), np.unique(edges, return_inverse=True)
        assert sorted(map(int, found)) == vertices.tolist()
        assert summary["cost"] == disagreements(ends, np.array([found[str(vertex)] for vertex in vertices]))
        assert day in (0, 11, 12) or 0 < summary["woken_vertices"] < summary["vertices"] / 2
    assert corrclust("check state").out.endswith("The state is whole.\n")
    corrclust("report out -o report.html")


def test_merging_every_version_of_the_changes_into_a_table_gives_the_clusters(corrclust):
    page, warehouse = Path(__file__).parents[3] / "docs/how-to/growing-logs.md", duckdb.connect()
    (merge,) = re.findall("MERGE INTO[^`]*", page.read_text())
    warehouse.sql("CREATE TABLE members (vertex VARCHAR, cluster BIGINT)")
    groups, strays = np.concatenate([clique(4 * group, 4) for group in range(100)]), [(0, 4), (0, 5), (0, 6), (0, 7)]
    seen = set()
    for number, (day, *events) in enumerate(
        [(0, groups), (1, strays), (1, [], strays), (1, [(8, 500)]), (2, groups), (3, [(1, 2)]), (4, [(1, 2)])]
    ):
        log(number, day, *events)
        corrclust(RUN, "--window 3d --state state -o out --changes-only --output-format parquet")
        corrclust(RUN, "--window 3d --state full-state -o full")
        warehouse.sql(f"CREATE OR REPLACE TABLE period_changes AS FROM '{periods()[-1]}/changes.parquet'")
        seen |= {kind for (kind,) in warehouse.sql("SELECT change FROM period_changes").fetchall()}
        warehouse.sql(merge)
        assert dict(warehouse.sql("FROM members").fetchall()) == clusters(periods("full")[-1] / "clusters.csv")
    assert {"moved", "stayed", "entered", "left"} <= seen
    assert not list(Path("out").glob("*/clusters.*"))


def test_a_period_that_was_written_in_full_is_never_left_with_stale_clusters(corrclust):
    log("a", 0, [(1, 2)])
    corrclust(RUN, "--state state -o out")
    log("b", 0, [(3, 4)])
    log("c", 1, [(5, 6)])
    corrclust(RUN, "--state state -o out --changes-only")
    first, second = periods()
    assert (len(rows(first / "clusters.csv")), (second / "clusters.csv").exists()) == (4, False)


def test_wake_all_and_a_change_of_the_cost_solve_the_whole_graph(corrclust):
    log("a", 0, EDGES[40:])
    for day, flags in enumerate(["", "--wake-all", "", "--resolution 0.5"], 1):
        log(day, day, EDGES[10 * day - 10 : 10 * day])
        corrclust(RUN, "--state state -o out", flags)
    summaries = [figures(folder / "summary.json") for folder in periods()]
    assert [summary["woken_vertices"] == summary["vertices"] for summary in summaries] == [
        True,
        False,
        True,
        False,
        True,
    ]


def test_a_small_day_writes_little_state_and_loads_no_beam_and_damage_that_it_reads_is_named(corrclust, monkeypatch):
    log("a", 0, np.concatenate([EDGES + 1000 * copy for copy in range(10)]))
    corrclust(RUN, "--state state -o out")
    before = {path: path.stat().st_size for path in Path("state").glob("*.arrow")}
    log("b", 1, [(0, 500)], EDGES[:3])
    script = (
        "from sys import *; from corrclust_pipelines.cli import run; exit(run(argv[1:]) or 'apache_beam' in modules)"
    )
    subprocess.run([sys.executable, "-c", script, *RUN.split(), "--state=state", "-oout"], check=True)
    assert (
        sum(path.stat().st_size for path in Path("state").glob("*.arrow") if path not in before)
        < sum(before.values()) / 50
    )

    monkeypatch.setattr(blobs, "_VERIFIED_BYTES", 0)
    largest = max(Path("state").glob("*.arrow"), key=lambda path: path.stat().st_size)
    data = largest.read_bytes()
    largest.write_bytes(data[:1000] + bytes(len(data) - 2000) + data[-1000:])
    log("c", 2, EDGES[:50] + 1000)
    earlier = history("out")
    assert f"{largest.name}: this file is damaged" in corrclust(RUN, "--state state -o out", expect=2).err
    assert history("out") == earlier


@pytest.mark.parametrize("capacity", [8, 40])
def test_a_dense_spot_wakes_everything_and_the_capacity_that_the_warning_names_mends_that(corrclust, capacity):
    log("a", 0, np.concatenate([EDGES, clique(1000, 121)]))
    log("b", 1, [(0, 500)])
    said, summary = (
        corrclust(RUN, f"--state state -o out --capacity {capacity}").err,
        figures(periods()[1] / "summary.json"),
    )
    assert ("a third of their degree" in said) == (summary["woken_vertices"] == summary["vertices"]) == (capacity == 8)
