from pathlib import Path

import fastavro
import pytest
from pyarrow import parquet

from benchmarks.matching.generated import five_sources
from corrclust_core import cluster, match
from corrclust_core.execute.partitioned import result
from corrclust_core.files.filesystem import LOCAL
from corrclust_core.formats.written import read_written
from tests.pipelines.outputs import figures, rows

PAIRS = "src,dst,score\n=a,b,0.99\n=a,c,0.99\nb,c,0.9\n"
PEOPLE = "id,name,cluster\n=a,,x\nb,@Bo,y\nc,Cy,z\nd,Di,\n"


@pytest.mark.parametrize("runner", ["", "--direct_num_workers=1"])
def test_parts_write_the_table_of_the_call_though_a_cluster_spans_pieces(corrclust, monkeypatch, runner):
    monkeypatch.setattr(result, "_MOST_ROWS", 50)
    corrclust("generate -o log.csv --vertices 1200 --clusters 20 --inside 0.8 --noise 1")
    flags = "--memory 0.4015 --effort fast --summary run.json"
    corrclust("cluster log.csv -o out.csv --entities entities.parquet", flags, runner)
    expected = cluster("log.csv", memory=0.4015, effort="fast").entities
    assert figures("run.json")["parts"] > 1 and expected["size"][0].as_py() > 50
    assert parquet.read_table("entities.parquet").to_pylist() == expected.to_pylist()
    assert [*rows("out.csv")[0]] == ["vertex", "cluster"]


def test_match_writes_the_table_of_the_call(corrclust):
    parquet.write_table(table := five_sources(60, 0).table(), "five.parquet")
    corrclust("match five.parquet -o out.csv --entities entities.parquet")
    written = parquet.read_table("entities.parquet")
    assert written.column_names == ["cluster", "size", "source", "representative", "confidence"]
    assert written.to_pylist() == match(table).entities.to_pylist()


@pytest.mark.parametrize("extension", ["csv", "tsv", "avro", "parquet"])
def test_the_fields_are_written_in_every_format_and_stay_text(corrclust, extension):
    Path("pairs.csv").write_text(PAIRS)
    Path("people.csv").write_text(PEOPLE)
    corrclust(f"match pairs.csv -o out.csv --records people.csv --entities e.{extension} --spreadsheet-safe")
    if extension == "avro":
        with open("e.avro", "rb") as file:
            written = [*fastavro.reader(file)]
    else:
        written = read_written(f"e.{extension}", LOCAL).to_pylist()
    mark = "'" * extension.endswith("sv")
    assert [[row[name] for name in ("representative", "name", "record_cluster")] for row in written] == [
        [f"{mark}=a", f"{mark}@Bo", "x"],
        ["d", "Di", ""],
    ]


def test_an_empty_log_gives_a_header_and_an_input_is_not_overwritten(corrclust):
    Path("log.csv").write_text("src,dst\n")
    corrclust("cluster log.csv -o out.csv --entities entities.csv")
    assert Path("entities.csv").read_text() == "cluster,size,representative,confidence\n"
    assert "overwritten" in corrclust("cluster log.csv -o out.csv --entities log.csv", expect=2).err
    corrclust("cluster log.csv -o out.csv --entities out.csv", expect=2)
