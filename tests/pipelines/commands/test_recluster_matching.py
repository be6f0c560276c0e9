"""The steward's loop from day to day, and what an erasure leaves of its files."""

from pathlib import Path

import numpy as np
import pytest

from corrclust_core.files.filesystem import LOCAL
from corrclust_core.formats.written import read_written
from tests.pipelines.outputs import clusters, figures, rows, write_rows
from tests.traces import traces

RUN = "recluster logs --state state -o out --every 1d --match --effort fast"


def write_day(day, count, name=None, first=0):
    random = np.random.default_rng(day)
    src = first + random.integers(count // 3 + 400 * (count < 100), size=count)
    dst = src // 4 * 4 + random.integers(5, size=count)
    scores = np.where(src // 4 == dst // 4, random.beta(6, 1.5, count), random.beta(2, 4, count)).round(4)
    columns = zip(src, dst, scores, strict=True)
    log = [{"src": f"=p{u}@", "dst": f"=p{v}@", "score": s, "time": f"2026-01-0{day}"} for u, v, s in columns if u != v]
    write_rows(f"logs/{name or day}.csv", log)


def latest(name):
    return max(Path("out").glob(f"2*/{name}"))


def test_the_verdicts_of_each_day_hold_on_the_next_and_are_not_asked_for_again(corrclust):
    write_day(1, 1500)
    corrclust(RUN, "--spreadsheet-safe")
    verdicts, flags = [], []
    for day in (2, 3):
        asked = rows(latest("review.csv"))[:5]
        verdicts += (new := [row | {"label": "no" if row["decision"] == "together" else "yes"} for row in asked])
        write_rows(f"labels-{day}.csv", new)
        write_day(day, 10)
        corrclust(RUN, "--spreadsheet-safe", *(flags := [*flags, f"--labels labels-{day}.csv"]))
        found, listed = clusters(latest("clusters.csv")), {(r["src"], r["dst"]) for r in rows(latest("review.csv"))}
        assert all((found[row["src"]] == found[row["dst"]]) == (row["label"] == "yes") for row in verdicts)
        assert listed and listed.isdisjoint((row["src"], row["dst"]) for row in verdicts)
        assert 0 < figures(latest("summary.json"))["accuracy"]["labels"] <= len(verdicts)
    write_day(4, 10)
    corrclust(RUN, "--spreadsheet-safe", *flags)
    assert figures(latest("summary.json"))["whole_reason"] is None
    corrclust("report out -o report.html")
    assert rows(latest("review.csv"))[0]["src"].lstrip("'=") in Path("report.html").read_text()


def test_verdicts_in_the_open_period_are_not_overwritten(corrclust):
    write_day(1, 300)
    corrclust(RUN)
    write_rows(path := latest("review.csv"), verdicts := [rows(path)[0] | {"label": "yes"}])
    write_day(1, 10, "more")
    assert "would be overwritten" in corrclust(RUN, f"--labels {path}", expect=2).err
    assert rows(path) == verdicts


@pytest.mark.parametrize("name", ["out/entities.csv", "clusters.csv", "entities", ".csv"])
def test_entities_takes_a_name_for_each_period(corrclust, name):
    write_day(1, 30)
    assert "each period's folder" in corrclust(RUN, f"--entities {name}", expect=2).err
    assert not Path("state").exists()


@pytest.mark.parametrize("form", ["csv --spreadsheet-safe", "jsonl", "avro --changes-only", "parquet"])
def test_an_erased_id_leaves_every_review_list_and_table_of_entities(corrclust, form):
    def table(day, name):
        return read_written(str(next(Path(f"out/2026010{day + 1}T000000Z").glob(f"{name}.*"))), LOCAL).to_pylist()

    for day, name in enumerate(("golden", "entities"), 1):
        write_day(day, 1500 if day == 1 else 10)
        corrclust(RUN, f"--output-format {form} --entities {name}.{form.split()[0]}")
    review, entities = table(1, "review"), table(1, "golden")
    lone = next(row for row in entities if int(row["size"]) == 1)
    gone = [review[0]["src"], review[1]["dst"], entities[0]["representative"], lone["representative"]]
    write_rows("ids.csv", [{"id": name.lstrip("'")} for name in gone])
    assert "not looked at" not in corrclust("erase state --ids ids.csv --results out").err

    assert [trace for name in gone for trace in traces(name.lstrip("'="), "state", "out")] == []
    assert table(1, "review") == [row for row in review if not {row["src"], row["dst"]} & {*gone}]
    blank = "" if "csv" in form else None
    kept = [row for row in entities if row["representative"] not in gone or int(row["size"]) > 1]
    assert table(1, "golden") == [r | {"representative": blank} if r["representative"] in gone else r for r in kept]
    assert sum(int(row["size"]) for row in table(2, "entities")) == figures(latest("summary.json"))["vertices"]
    assert table(2, "review") and all(row["representative"] for row in table(2, "entities"))


@pytest.mark.parametrize("day", [1, 2])
def test_an_id_that_is_erased_from_the_open_period_goes_to_no_other(corrclust, day):
    def run(name, day, *pairs):
        write_rows(f"logs/{name}.csv", [{"src": u, "dst": v, "time": f"2026-01-0{day}"} for u, v in pairs])
        corrclust("recluster logs --state state -o out --every 1d")
        return clusters(latest("clusters.csv"))

    run("first", 1, "ab", "bc", "ac")
    erased = run("second", day, "xy")["x"]
    corrclust("erase state x y --results out")
    assert erased not in run("third", day, "pq").values()
