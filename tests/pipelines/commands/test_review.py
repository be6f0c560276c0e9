from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks.matching.generated import ordinary
from tests.pipelines.outputs import figures, rows


@pytest.mark.parametrize("memory", ["", "--memory 0.4015"])
def test_the_summary_has_the_review_list_and_counts_every_score_once(corrclust, memory):
    pairs = ordinary(600, 0)
    scores = pairs.scores.round(3)
    parquet.write_table(pairs.table().set_column(2, "match_probability", pa.array(scores)), "pairs.parquet")
    corrclust("match pairs.parquet -o out.csv --summary run.json --review review.csv --effort fast", memory)
    summary = figures("run.json")
    assert (summary["parts"] > 1) == bool(memory)
    assert summary["review"]["scores"] == np.histogram((1000 * scores).round(), 200, (0, 1000))[0].tolist()
    assert [pair[:2] for pair in summary["review"]["pairs"]] == [[row["src"], row["dst"]] for row in rows("review.csv")]


def test_a_state_remembers_its_rounds_of_labels_for_erase(corrclust):
    Path("log.csv").write_text("src,dst,score,time\na,b,0.9,2026-01-01\nc,d,0.9,2026-01-01\nd,e,0.9,2026-01-01\n")
    Path("1.csv").write_text("src,dst,label\na,b,no\nc,d,no\n")
    Path("2.csv").write_text("src,dst,label\nc,d,yes\n")
    corrclust("recluster log.csv --state state -o out --every 1d --match --labels 1.csv --labels 2.csv")
    corrclust("erase state e --results out")
    (path,) = Path("out").glob("*/clusters.csv")
    cluster = {row["vertex"]: row["cluster"] for row in rows(path)}
    assert cluster.keys() == set("abcd") and cluster["a"] != cluster["b"] and cluster["c"] == cluster["d"]


def test_a_run_with_nothing_to_ask_has_a_page_without_a_script(corrclust):
    Path("pairs.csv").write_text("src,dst,score\na,b,0.9\n")
    Path("people.csv").write_text("id,name\na,Ann\nb,Anne\n")
    Path("labels.csv").write_text("src,dst,label\na,b,yes\n")
    corrclust("match pairs.csv --records people.csv --labels labels.csv -o out.csv --review r.csv --summary run.json")
    corrclust("report run.json -o report.html")
    assert rows("r.csv") == [] and "<script" not in Path("report.html").read_text()
