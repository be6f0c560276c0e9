import apache_beam as beam
import numpy as np
import pyarrow.parquet as pq
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from corrclust_core import Options, ReadOptions, cluster
from corrclust_transforms import (
    Assignments,
    ClusterInParts,
    ClusterSketch,
    ClusterUpdates,
    KeyByVertex,
    MergeSketches,
    ReadUpdates,
    ToUpdates,
)
from corrclust_transforms.coders import ShardCoder
from tests.graphs import WEIGHTED_SOURCES, partition, planted, weighted_sources

EDGES, _ = planted(150, 3, 0.9)


def expected(**options):
    return [(str(vertex), label) for vertex, label in cluster(EDGES, **options).to_dict().items()]


@pytest.mark.parametrize("algorithm", ["dynamic", "insertion-only"])
def test_split_files_on_several_workers_give_the_in_memory_result(tmp_path, algorithm):
    for index, part in enumerate(np.array_split(EDGES, 2)):
        np.savetxt(tmp_path / f"{index}.csv", part, fmt="%d", delimiter=",")
    options = Options(capacity=200 if algorithm == "insertion-only" else 16, algorithm=algorithm)
    runner = FnApiRunner(bundle_repeat=1)  # Every bundle runs twice, as when a worker fails.
    with beam.Pipeline(runner, beam.options.pipeline_options.PipelineOptions([], direct_num_workers=3)) as pipeline:
        shards = pipeline | beam.Create([str(tmp_path)]) | ReadUpdates(part_bytes=2000) | KeyByVertex(options, shards=5)
        clusters = shards | beam.CombinePerKey(MergeSketches()) | ClusterSketch(options) | Assignments()
        assert_that(clusters, equal_to(expected(capacity=options.capacity, algorithm=algorithm)))
    assert isinstance(beam.coders.registry.get_coder(shards.element_type).value_coder(), ShardCoder)


@pytest.mark.parametrize(
    "row", [tuple, lambda pair: {"from": pair[0], "to": pair[1]}, lambda p: beam.Row(src=p[0], dst=p[1])]
)
def test_rows_of_a_users_pipeline_can_be_clustered(row):
    with beam.Pipeline(FnApiRunner()) as pipeline:
        rows = pipeline | beam.Create(EDGES.tolist()) | beam.Map(lambda pair: row(pair))
        assert_that(rows | ToUpdates() | ClusterUpdates() | Assignments(), equal_to(expected()))


def test_a_pipeline_can_ask_for_the_table_of_entities():
    found = cluster(EDGES.astype(str)).entities.to_pylist()
    with beam.Pipeline(FnApiRunner()) as pipeline:
        blocks = pipeline | beam.Create(EDGES.tolist()) | ToUpdates()
        result = blocks | KeyByVertex(shards=2) | beam.CombinePerKey(MergeSketches()) | ClusterSketch(entities=True)
        assert_that(result | beam.FlatMap(lambda clustering: clustering.entities.to_pylist()), equal_to(found))


def test_counters_reach_the_runner(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\nb,c\nd\n")
    pipeline = beam.Pipeline(FnApiRunner())
    paths = pipeline | beam.Create([str(tmp_path / "log.csv")])
    _ = paths | ReadUpdates(ReadOptions(on_bad_row="skip")) | ClusterUpdates(shards=1)
    found = pipeline.run().metrics().query(MetricsFilter().with_namespace("corrclust"))
    counters = {counter.key.metric.name: counter.committed for counter in found["counters"]}
    assert (counters["updates"], counters["rejected_rows"], counters.get("decode_failures", 0)) == (2, 1, 0)
    assert [(item.key.metric.name, item.committed.count) for item in found["distributions"]] == [("shard_bytes", 1)]


@pytest.mark.parametrize(("memory", "capacity"), [(1, 200), (0.402, 200), (0.402, 8)])
def test_the_rounds_on_beam_give_the_result_of_one_process(tmp_path, monkeypatch, memory, capacity):
    monkeypatch.setattr("corrclust_transforms.flow.PIECE_BYTES", 5000)
    monkeypatch.setattr("corrclust_core.execute.partitioned.result._MOST_ROWS", 500)
    edges = np.vstack([planted(2500, 100, 0.8, 0.001)[0], [(0, v) for v in range(1, 2500)]])
    np.savetxt(tmp_path / "log.csv", edges, fmt="%d", delimiter=",")
    options = {"memory": memory, "capacity": capacity, "effort": "fast", "predictor": lambda a, b: np.zeros(len(a))}
    local = cluster(edges, **options)
    assert (local.summary.parts > 1) == (memory < 1)
    runner = FnApiRunner(bundle_repeat=1)
    with beam.Pipeline(runner, beam.options.pipeline_options.PipelineOptions([], direct_num_workers=2)) as pipeline:
        blocks = pipeline | beam.Create([str(tmp_path)]) | ReadUpdates(part_bytes=50_000)
        shards = blocks | KeyByVertex(Options(**options), shards=5) | beam.CombinePerKey(MergeSketches())
        pieces = shards | ClusterInParts(Options(**options)) | beam.Values()
        assert_that(pieces | Assignments(), equal_to([(str(v), c) for v, c in local.to_dict().items()]))
        costs = pieces | beam.Map(lambda piece: piece.summary.cost) | beam.Distinct()
        assert_that(costs, equal_to([local.summary.cost]), label="cost")


@pytest.mark.parametrize("memory", [1, 0.4005])
def test_the_matching_rounds_leave_a_job_with_weights_as_it_is_without_matching(tmp_path, memory):
    pq.write_table(table := weighted_sources(300), tmp_path / "log.parquet")
    whole, options = cluster(table, match=False, **WEIGHTED_SOURCES), Options(one_per_source=True, memory=memory)
    clusters, cost = partition(whole.to_dict()), whole.summary.cost

    def check(pieces):
        found = {(source, int(v)): label for piece in pieces for (source, v), label in piece.to_dict().items()}
        assert partition(found) == clusters
        assert (pieces[0].summary.parts > 1, pieces[0].summary.cost) == (memory < 1, pytest.approx(cost))

    with beam.Pipeline(FnApiRunner()) as pipeline:
        blocks = pipeline | beam.Create([str(tmp_path)]) | ReadUpdates(ReadOptions(columns=WEIGHTED_SOURCES["columns"]))
        shards = blocks | KeyByVertex(options, shards=3) | beam.CombinePerKey(MergeSketches())
        assert_that(shards | ClusterInParts(options) | beam.Values(), check)
