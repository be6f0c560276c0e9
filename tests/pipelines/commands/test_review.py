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
