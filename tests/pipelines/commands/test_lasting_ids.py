"""Over any sequence of days, no id ever names two unrelated entities."""

import itertools
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from corrclust_core import LiveClustering, match
from corrclust_core.execute.partitioned import result as in_parts
from tests.pipelines.outputs import figures, rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RECORDS = st.sampled_from("abcdefgh")
SCHEMA = pa.schema({"src": pa.string(), "dst": pa.string(), "score": pa.float64()})
OPTIONS = {"threshold": 0.5, "resolution": 0.5, "effort": "fast"}
FLAGS = " ".join(f"--{name} {value}" for name, value in OPTIONS.items())


class Day(NamedTuple):
    groups: dict[str, int]
    """The records that are present, with their true entities. Any may merge, split, stay away or return."""
    erased: set[str] = frozenset()
    """The records that are erased before the day begins."""

    def pairs(self, gone=()):
        """A record is also paired with itself, so that one without a mate is present."""
        present = sorted(self.groups.keys() - gone)
        pairs = itertools.combinations_with_replacement(present, 2)
        return [(one, other, 0.99) for one, other in pairs if self.groups[one] == self.groups[other]]


DAYS = st.lists(
    st.builds(Day, st.dictionaries(RECORDS, st.integers(0, 3)), st.sets(RECORDS, max_size=2)), min_size=3, max_size=7
)
LAST_ONE_ERASED = [Day({"a": 0, "b": 0, "c": 1}), Day({"a": 0, "b": 0, "d": 1}, {"c"}), Day({}), Day({"e": 0})]
DRIFTED = [Day({}), Day({"a": 0}), Day({"a": 0, "b": 0}), Day({"b": 0}), Day({}), Day({"a": 0}), Day({"c": 0})]


def entities_of(clusters):
    found = defaultdict(set)
    for record, cluster in clusters.items():
        found[cluster].add(record)
    return found


def assert_ids_last(results, may_repeat=False):
    """An id is new, or shares a record with what it named the day before.

    A run without a state repeats itself when its input does, so there an id may return to its very first records.
    """
    first, before = {}, {}
    for entities in map(entities_of, results):
        for cluster, records in entities.items():
            assert len(str(cluster)) <= 15
            if cluster in first:
                assert records & before.get(cluster, set()) or (may_repeat and records == first[cluster])
        first, before = entities | first, entities


def table_of(pairs):
    return pa.table([[pair[i] for pair in pairs] for i in range(3)], schema=SCHEMA)


@settings(max_examples=25)
@given(DAYS, st.sampled_from(["excluded", "removed by hand"]), st.sampled_from([str, "CUST-{}".format]))
@example(LAST_ONE_ERASED, "excluded", str)
@example(LAST_ONE_ERASED, "removed by hand", str)
@example(DRIFTED, "excluded", str)
def test_a_chain_of_matches_never_uses_an_id_again(days, how, spelled):
    gone = set()
    results = [{v: spelled(c) for v, c in match(table_of(days[0].pairs()), **OPTIONS).to_dict().items()}]
    for day in days[1:]:
        gone |= day.erased
        kept = {v: c for v, c in results[-1].items() if how == "excluded" or v not in gone}
        kept = kept if kept.keys() & day.groups.keys() - gone or not day.pairs(gone) else {}  # As the refusal advises.
        earlier = pa.table([pa.array(column, pa.string()) for column in (kept, kept.values())], ["vertex", "cluster"])
        pairs, exclude = (day.pairs(), sorted(gone)) if how == "excluded" else (day.pairs(gone), None)
        found = match(table_of(pairs), earlier=earlier, exclude=exclude, **OPTIONS).to_dict()
        assert found.keys() == day.groups.keys() - gone
        results.append({record: str(cluster) for record, cluster in found.items()})
    assert_ids_last(results, may_repeat=True)


@settings(max_examples=12)
@given(DAYS, st.booleans())
@example(LAST_ONE_ERASED, False)
@example(DRIFTED, True)
def test_a_live_clustering_never_uses_an_id_again(days, windowed):
    live, results, held = LiveClustering(window="1d" if windowed else None, match=True, **OPTIONS), [], set()
    for number, day in enumerate(days):
        if day.erased:
            live.erase(day.erased)
        if windowed:
            live.add(table_of(day.pairs()), time=f"2026-01-0{number + 1}")
        else:
            live.delete(table_of(held - {*day.pairs()}))
            results.append(live.clustering().to_dict())
            live.add(table_of({*day.pairs()} - held))
        results.append(live.clustering().to_dict())
        held = {*day.pairs()}
        with tempfile.TemporaryDirectory() as folder:
            live.save(folder)
            live = LiveClustering.load(folder)
    assert_ids_last(results)


def recluster(corrclust, name, pairs, day):
    """Gives the clusters of that day, as they now stand."""
    lines = [f"{one},{other},{score},2026-01-0{day}\n" for one, other, score in [*pairs, ("clock", "clock", 1)]]
    Path(f"{name}.csv").write_text("src,dst,score,time\n" + "".join(lines))
    corrclust(f"recluster {name}.csv --match --state state -o out --every 1d --window 1d", FLAGS)
    return {row["vertex"]: row["cluster"] for row in rows(f"out/2026010{day + 1}T000000Z/clusters.csv")}


@settings(max_examples=8)
@given(days=DAYS)
@example(days=LAST_ONE_ERASED)
@example(days=DRIFTED)
def test_recluster_never_uses_an_id_again(corrclust, days):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        results = []
        for number, day in enumerate(days, 1):
            if day.erased and results:
                corrclust("erase state", *sorted(day.erased), "--results out")
            results.append(recluster(corrclust, number, day.pairs(), number))
        assert_ids_last(results)


@pytest.mark.parametrize("extension", ["csv", "tsv", "jsonl.gz", "parquet", "avro"])
def test_an_id_outlasts_an_empty_day_in_every_format(corrclust, extension):
    results = []
    for number, day in enumerate([Day({"a": 0}), Day({}), Day({"b": 0}), Day({"b": 0, "c": 1})]):
        parquet.write_table(table_of(day.pairs()), "pairs.parquet")
        earlier = f"--earlier out.{extension}" if number else ""
        corrclust(f"match pairs.parquet -o out.{extension} --entities e.csv", earlier)
        results.append({row["representative"]: row["cluster"] for row in rows("e.csv")})
    assert results[2]["b"] == results[3]["b"]
    assert_ids_last(results)


@pytest.mark.parametrize("runner", ["", "--direct_num_workers=1"])
def test_parts_write_the_users_ids_and_the_changes_as_one_piece_does(corrclust, monkeypatch, runner):
    monkeypatch.setattr(in_parts, "_MOST_ROWS", 500)

    links = [(str(v), str(w), 0.99) for v in range(1600) for w in range(v - v % 8, v)]
    parquet.write_table(table_of(links), "pairs.parquet")
    Path("own.csv").write_text("id,cluster\n" + "".join(f"{v},CUST-{v // 12}\n" for v in range(100, 1700)))
    for name, flags in (("whole", ""), ("parts", f"--memory 0.4015 {runner}")):
        files = f"-o {name}.csv --entities {name}.entities.csv --summary {name}.json"
        corrclust("match pairs.parquet --earlier own.csv", files, FLAGS, flags)
    assert figures("parts.json")["parts"] > 1 and figures("parts.json")["changes"] == figures("whole.json")["changes"]
    for ending in ("csv", "changes.csv", "entities.csv"):
        ours, theirs = (rows(f"{name}.{ending}") for name in ("parts", "whole"))
        for one, other in zip(ours, theirs, strict=True):
            assert float(one.pop("confidence", 0)) == pytest.approx(float(other.pop("confidence", 0)), abs=0.01)
            assert one == other
    corrclust("report parts.json -o report.html")
    corrclust("explain pairs.parquet --clusters parts.csv 200", "--threshold 0.5")
