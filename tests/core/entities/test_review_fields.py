import pyarrow as pa
import pytest

from corrclust_core import match
from corrclust_core.files.filesystem import LOCAL
from corrclust_core.formats.columns import known
from corrclust_core.formats.judged import read_judged
from corrclust_core.formats.writing import write_table

PAIRS = pa.table({"src": [1, 3], "dst": [2, 4], "score": [0.6, 0.45]})


def test_the_list_has_the_fields_of_each_sources_records():
    pairs = PAIRS.append_column("src_source", [["crm"] * 2]).append_column("dst_source", [["shop"] * 2])
    crm = pa.table({"id": [1, 2, 3], "name": ["Ann", "Al", "Bo"], "tags": [[1], [], [2, 3]]})
    shop = pa.table({"id": [2, 4], "name": ["Anne", "Bob"]})
    review = match(pairs, records={"crm": crm, "shop": shop}).review
    assert review.column_names[7:] == ["src_name", "dst_name", "src_tags", "dst_tags"]
    fields = {
        (row[f"{end}_source"], row[end]): (row[f"{end}_name"], row[f"{end}_tags"])
        for row in review.to_pylist()
        for end in ("src", "dst")
    }
    assert fields == {
        ("crm", 1): ("Ann", "[1]"),
        ("crm", 3): ("Bo", "[2, 3]"),
        ("shop", 2): ("Anne", None),
        ("shop", 4): ("Bob", None),
    }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("extension", ["csv", "tsv", "jsonl", "parquet"])
def test_a_list_reads_back_as_labels_whatever_the_fields_are_called(tmp_path, extension):
    names = {name for convention in known.CONVENTIONS for usual in convention.names.values() for name in usual.split()}
    names = sorted(names - {"source"} | {"label", "decision", "escaped", "id", "Source", "_"})
    records = pa.table({"key": [1, 2, 3]} | {name: ["=no", 'a,"\n#b', "yes"] for name in names})
    review = match(PAIRS, records=records, vertex_column="key").review
    assert len(set(review.column_names)) == 5 + 2 * len(names) == review.num_columns
    write_table(review.set_column(4, "label", [["no", "yes"]]), path := f"{tmp_path}/a.{extension}")
    found = read_judged([path], LOCAL)
    assert [found[end].cast(pa.int64()) for end in ("src", "dst")] == [review["src"], review["dst"]]
    assert found["verdict"].to_pylist() == [0, 1] and found["origin"].to_pylist() == [1, 1]
