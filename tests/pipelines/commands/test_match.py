import os
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pytest
from pyarrow import parquet

from benchmarks.matching.generated import five_sources
from corrclust_core import match
from tests.pipelines.commands.remedies import groups
from tests.pipelines.outputs import figures, rows, write_rows

PAIRS = "unique_id_l,unique_id_r,match_probability\n1,2,0.99\n2,3,0.98\n1,3,0.97\n3,4,0.6\n1,4,0.02\n4,5,0.99\n"
LINKED = (
    "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r,match_probability,time\n"
    "crm,1,shop,1,0.99,1\ncrm,1,shop,2,0.98,1\ncrm,2,shop,1,0.98,1\n"
)
ASSIGNED = {frozenset({"crm/1", "shop/2"}), frozenset({"crm/2", "shop/1"})}
PEOPLE = (
    'unique_id,name,zip,note\n1,Ann,007,"a, b"\n2, Anne ,007,\n3,An,NA,"two\nlines"\n'
    "4,Bo,1e5,=1+1\n5,Bob,,#5\n6,Cy,1.50,x\n"
)


@pytest.fixture(autouse=True)
def files(corrclust):
    for name, text in (("pairs.csv", PAIRS), ("linked.csv", LINKED), ("people.csv", PEOPLE)):
        Path(name).write_text(text)


def test_the_command_gives_what_the_call_gives(corrclust):
    pyarrow.csv.write_csv(table := five_sources(100, 0).table(), "five.csv")
    out = corrclust("match five.csv --one-per-source -o out.parquet --summary run.json --review review.csv").out
    result, written = match(table, one_per_source=True), parquet.read_table("out.parquet")
    assert written.sort_by("vertex").to_pylist() == result.to_arrow().sort_by("vertex").to_pylist()
    assert (
        written.column_names == ["source", "vertex", "cluster", "confidence"] and written["vertex"].type == pa.int64()
    )
    assert [int(row["src"]) for row in rows("review.csv")] == result.review["src"].to_pylist()
    for name, reason in figures("run.json")["reasons"].items():
        assert f"{figures('run.json')[name]} ({reason})" in out
    assert figures("run.json")["reasons"].keys() == {"threshold", "resolution"}


@pytest.mark.parametrize(
    "flags", ["linked.csv --one-per-source", "--one-per-source linked.csv", "linked.csv --one-per-source crm,shop"]
)
def test_two_good_links_beat_the_best_one(corrclust, flags):
    corrclust("match", flags, "-o out.csv")
    assert groups() == ASSIGNED


def test_periods_take_the_rule_and_the_settings(corrclust):
    corrclust("recluster linked.csv --one-per-source --state state -o days --every 1d --time-unit s")
    (day,) = Path("days").iterdir()
    assert groups(day / "clusters.csv") == ASSIGNED and figures(day / "summary.json")["reasons"]


def test_a_saved_sketch_can_be_matched(corrclust):
    corrclust("sketch pairs.csv -o saved")
    corrclust("match saved -o one.csv")
    corrclust("match pairs.csv -o other.csv")
    assert rows("one.csv") == rows("other.csv")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_the_joined_table_has_every_value_as_it_was(corrclust, encoding, newline):
    before = rows("people.csv")
    Path("people.csv").write_bytes(PEOPLE.replace("\n", newline).replace(f"two{newline}", "two\n").encode(encoding))
    outcome = corrclust("match pairs.csv -o out.csv --records people.csv --joined joined.csv")
    joined = rows("joined.csv")
    assert [row.pop("cluster") for row in joined] == list("000112")
    assert all(0 < float(row.pop("confidence")) < 1 for row in joined) and joined == before
    assert "--spreadsheet-safe" in outcome.err and len(rows("out.csv")) == 6


def test_typed_records_keep_their_types_and_their_own_cluster_column(corrclust):
    table = pa.table({"id": pa.array(range(1, 6), pa.int16()), "cluster": list("abcde"), "tags": [[1, 2]] * 5})
    parquet.write_table(table, "people.parquet")
    assert (
        "corrclust_cluster" in corrclust("match pairs.csv -o out.csv --records people.parquet --joined j.parquet").err
    )
    joined = parquet.read_table("j.parquet")
    assert joined.select(range(3)) == parquet.read_table("people.parquet")
    assert joined["corrclust_cluster"].to_pylist() == [0, 0, 0, 1, 1]


def test_records_are_named_by_their_source(corrclust):
    Path("crm.csv").write_text("id,name\n1,Ann\n2,Bo\n")
    Path("shop.jsonl").write_text('{"id": 1, "name": "Bob"}\n{"id": 2, "name": "Anne"}\n{"id": 3, "name": "Cy"}\n')
    corrclust("match linked.csv --one-per-source -o out.csv --records crm=crm.csv shop=shop.jsonl --joined joined.csv")
    cluster = {row["name"]: row["cluster"] for row in rows("joined.csv")}
    assert cluster["Ann"] == cluster["Anne"] != cluster["Bo"] == cluster["Bob"] != cluster["Cy"]


def test_a_filled_in_review_list_serves_as_labels_and_ids_last(corrclust):
    corrclust("match pairs.csv -o out.csv --review review.csv")
    review = rows("review.csv")
    assert ({review[0]["src"], review[0]["dst"]}, review[0]["decision"]) == ({"3", "4"}, "apart")
    write_rows("judged.csv", [review[0] | {"label": "yes"}, *review[1:]])
    assert "1 moved" in corrclust("match pairs.csv -o out.csv --labels judged.csv --earlier out.csv").out
    cluster = {row["vertex"]: row["cluster"] for row in rows("out.csv")}
    assert cluster["3"] == cluster["4"] and (cluster["1"], cluster["5"]) == ("0", "1")
    assert [row["change"] for row in rows("out.changes.csv")] == ["moved"]


def test_files_for_a_spreadsheet_read_back_as_rounds_of_labels_and_as_earlier(corrclust):
    Path("odd.csv").write_text(PAIRS.replace("3,", "=3,").replace("4,", "@4,"))
    run = "match odd.csv -o out.csv --spreadsheet-safe"
    corrclust(f"{run} --review review.csv")
    first = rows("review.csv")[0]
    assert {first["src"], first["dst"]} == {"'=3", "'@4"}
    write_rows("no.csv", [first | {"label": "no"}])
    write_rows("yes.csv", [first | {"label": "yes"}])
    for labels, changes in (("yes.csv --labels no.csv", []), ("no.csv --labels yes.csv", ["moved"])):
        corrclust(f"{run} --labels {labels} --earlier out.csv")
        assert [row["change"] for row in rows("out.changes.csv")] == changes
    assert "would be overwritten" in corrclust(f"{run} --labels no.csv --labels yes.csv --review yes.csv", expect=2).err


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (PAIRS + "5,6,1.7\n", "bad.csv", "bad.csv, line 8"),
        ("", "linked.csv --one-per-source web", 'no pair has the source "web"'),
        ("id\n1\n", "linked.csv --records web=bad.csv", 'no pair has the source "web"'),
        ("id\n1\n", "linked.csv --records bad.csv", "SOURCE=FILE"),
        ("", "pairs.csv --one-per-source", "no sources"),
        (
            "src_source,src,dst_source,dst\ncrm,1,shop,1\ncrm,1,shop,2\n",
            "linked.csv --one-per-source --must-link bad.csv",
            "contradicts",
        ),
        (PEOPLE + "2,Di,,\n", "pairs.csv --records bad.csv --joined joined.csv", "bad.csv, record 7"),
        ("src,dst,label\n1,2,perhaps\n", "pairs.csv --labels bad.csv", "bad.csv, line 2"),
        ("src,dst,label\n1,2,yes\n2,3,yes\n3,1,no\n", "pairs.csv --labels bad.csv", "contradict"),
        ("", "pairs.csv --joined joined.csv", "--records"),
        ("", "pairs.csv --records people.csv --joined people.csv", "would be overwritten"),
    ],
)
def test_bad_input_touches_no_output(corrclust, text, flags, words):
    for name, content in (("bad.csv", text), ("out.csv", "earlier"), ("joined.csv", "earlier")):
        Path(name).write_text(content)
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert words in corrclust("match", flags, "-o out.csv --summary run.json --review review.csv", expect=2).err
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before
