import json
import pickle
import random
from functools import partial
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

from corrclust_core import InputError, Options
from corrclust_core.formats.messages import parse_messages
from corrclust_core.formats.options import ReadOptions
from corrclust_core.formats.planning import block_from_table
from corrclust_core.formats.topics import TopicBlock
from corrclust_core.graphs.planted import Planted
from corrclust_core.store.schedule import Schedule
from corrclust_pipelines import cli
from corrclust_pipelines.results import PeriodWriter, TableWriter
from corrclust_transforms import ClusterStream, ToUpdates, stream_gate, stream_state
from tests.pipelines.outputs import clusters, figures, history, write_rows
from tests.released import savepoint

KEEP, CLUSTER = "held+progress+total+waiting", "lineage+progress+shards"


def run_stream(folder, stream, options=Options(effort="fast"), rows=False, **schedule):
    """The periods go to `folder`. Returns the dead letters."""
    letters = Path(f"{folder}.letters")
    letters.touch()
    writer = PeriodWriter(str(folder), "csv", TableWriter(), "entities.csv" if schedule.get("entities") else None)

    def note(row):
        with open(letters, "a") as file:
            print(json.dumps(vars(row)), file=file)

    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline:
        source = pipeline | stream.advance_watermark_to_infinity()
        results = (source | ToUpdates() if rows else source) | ClusterStream(options, shards=3, **schedule)
        _ = results.periods | "Write" >> beam.Map(writer.write)
        _ = results.dead_letters | "Note" >> beam.Map(note)
    return [json.loads(line) for line in letters.read_text().splitlines()]


@pytest.mark.parametrize("window", [None, "2d"])
def test_out_of_order_events_that_are_on_time_give_the_periods_of_recluster(tmp_path, window):
    table = pa.Table.from_batches(Planted(80, 4, 0.9, 0.1, churn=1, days=4).log())
    write_rows(tmp_path / "log.csv", table.to_pylist())
    flags = ["--every", "1d", "--capacity", "8", "--effort", "fast", *(["--window", window] if window else [])]
    assert not cli.run(
        ["recluster", f"{tmp_path}/log.csv", "--state", f"{tmp_path}/s", "-o", f"{tmp_path}/batch", *flags]
    )
    times, stream = table["time"].to_numpy(), test_stream.TestStream()
    arrivals = times + np.random.default_rng(0).integers(20 * 3600, size=len(times))
    for rows in np.array_split(np.argsort(arrivals), 45):
        stream.advance_watermark_to(int(arrivals[rows].min()))
        stream.add_elements([block_from_table(table.take(rows), ReadOptions(need_time=True))])
    options = Options(capacity=8, effort="fast")
    assert not run_stream(tmp_path / "live", stream, options, every="1d", window=window, allowed_lateness="20h")
    assert len(history(tmp_path / "live")) == 4 * 4
    assert history(tmp_path / "live") == history(tmp_path / "batch")


@pytest.mark.parametrize("match", [False, True])
def test_periods_that_wake_only_a_part_of_the_graph_are_those_of_recluster(tmp_path, match):
    chance, stream, rows = random.Random(0), test_stream.TestStream(), []
    for time in range(0, 200, 10):
        new = range(4 * time, 4 * time + 40)
        pairs = [(a, b) for a in new for b in new if a < b and a // 5 == b // 5 and chance.random() < 0.7]
        pairs += [(chance.choice(new), chance.randrange(new.stop)) for _ in range(5)]
        scores = [{"score": 0.5 + (a + b) % 50 / 100} if match else {} for a, b in pairs]
        rows += (batch := [{"src": a, "dst": b, "time": time} | s for (a, b), s in zip(pairs, scores, strict=True)])
        blocks = [block_from_table(pa.Table.from_pylist(batch[i::2]), ReadOptions(need_time=True)) for i in (0, 1)]
        stream.advance_watermark_to(time).add_elements(blocks)
    write_rows(tmp_path / "log.csv", rows)
    flags = f"--state {tmp_path}/s -o {tmp_path}/batch --every 10s --window 160s --effort fast".split()
    flags += ["--match", "--entities", "entities.csv"] * match
    assert not cli.run(["recluster", f"{tmp_path}/log.csv", *flags])
    options = Options(effort="fast", match=match)
    assert not run_stream(tmp_path / "live", stream, options, every=10, window=160, entities=match)
    assert len(history(tmp_path / "live")) == 20 * (6 if match else 4)
    assert history(tmp_path / "live") == history(tmp_path / "batch")
    last = figures(max((tmp_path / "live").glob("*/summary.json")))
    assert last["woken_vertices"] < last["vertices"] / 2


def test_late_events_count_from_the_next_open_period_and_expired_ones_are_dead_letters(tmp_path):
    stream = test_stream.TestStream()
    for watermark, time, pair in [
        (1, 5, "ab"),
        (12, 9, "cd"),
        (16, 8, "ef"),
        (17, 17, "gh"),
        (40, 45, "ij"),
        (41, 3, "kl"),
    ]:
        stream.advance_watermark_to(watermark).add_elements([TimestampedValue(tuple(pair), time)])
    letters = run_stream(tmp_path / "out", stream, rows=True, every="10s", window="20s", allowed_lateness="5s")
    periods = sorted((tmp_path / "out").iterdir())
    assert ["".join(sorted(clusters(period / "clusters.csv"))) for period in periods] == [
        "abcd",
        "abcdefgh",
        "gh",
        "",
        "ij",
    ]
    summaries = [figures(period / "summary.json") for period in periods]
    assert [(s["late_rows"], s["expired_rows"]) for s in summaries] == [(0, 0), (1, 0), (0, 0), (0, 1), (0, 0)]
    assert len(letters) == 1
    assert "src='k' dst='l'" in letters[0]["text"]
    assert "window" in letters[0]["reason"]


@pytest.mark.parametrize("times", [(0, 10**9, 32e9, -0.001, 10**9 + 10, 0), (0,)])
def test_stray_times_of_any_source_are_dead_letters_and_open_no_period(tmp_path, times):
    stream = test_stream.TestStream()
    for time in times:
        stream.add_elements([TimestampedValue(("a", "b"), time)])
    letters = run_stream(tmp_path / "out", stream, rows=True, every="10s")
    good = [time for time in times if 10**9 <= time < 2e9]
    assert len(list(tmp_path.glob("out/*"))) == len(good)
    assert sorted(int(row["text"].partition("time=")[2]) / 1e6 for row in letters) == sorted(
        time for time in times if time not in good
    )


def test_a_dead_letter_does_not_repeat_an_excluded_id(tmp_path):
    rows = [{"src": src, "dst": "bo", "time": time} for src, time in (("cy", 5), ("ann", 4e10), ("di", 4e10))]
    block = block_from_table(pa.Table.from_pylist(rows), ReadOptions(need_time=True, time_unit="s"))
    stream, options = test_stream.TestStream().add_elements([block]), Options(effort="fast", exclude=["ann"])
    letters = json.dumps(run_stream(tmp_path / "out", stream, options, every="10s"))
    assert "'di'" in letters and "ann" not in letters


def test_unreadable_messages_are_dead_letters_with_their_reason(tmp_path):
    block = parse_messages([b'{"src": "a", "dst": "b"}', b"not json", b'{"src": "a", "dst": "c", "op": "updated"}'])
    letters = run_stream(
        tmp_path / "out", test_stream.TestStream().add_elements([TimestampedValue(block, 1)]), every="1m"
    )
    assert clusters(tmp_path / "out/19700101T000100Z/clusters.csv") == {"a": 0, "b": 0}
    assert sorted(letter["line"] for letter in letters) == [1, 2]
    assert any("updated" in letter["reason"] for letter in letters)


def test_state_is_kept_in_pieces_and_restores_with_the_shards_that_it_began_with(monkeypatch):
    """What `Keep` sends is stored as it comes, so the stored values show the size of its elements too."""
    monkeypatch.setattr(stream_state, "PIECE_BYTES", 700)
    _, paused, written = savepoint.run([*savepoint.FIRST, savepoint.PAUSE])
    assert all(any(b'["piece"' in value for value in written[name]) for name in (f"{KEEP}/held", f"{CLUSTER}/blobs"))
    # A batch comes whole, and is bounded by its rows. The engine's manifest is a line for each blob.
    del written["/first"], written[f"{KEEP}/waiting"], written[f"{CLUSTER}/engine"]
    assert max(len(value) for values in written.values() for value in values) < 800
    monkeypatch.setattr(
        savepoint, "ClusterStream", lambda *given, **named: ClusterStream(*given, **named | {"shards": 5})
    )
    released = json.loads((Path(__file__).parents[1] / "fixtures/stream-c539417.json").read_text())
    assert savepoint.run(savepoint.SECOND, paused)[0] == released["periods"][2:]


def test_pieces_join_in_any_order_and_beside_an_equal_value(monkeypatch):
    monkeypatch.setattr(stream_state, "PIECE_BYTES", 50)
    value = (3, bytes(range(200)))
    pieces, unfinished = [*stream_state.cut(value), *stream_state.cut(value)], stream_state.cut(b"x" * 99)[1:]
    random.Random(0).shuffle(pieces)
    assert list(stream_state.joined([*unfinished, *pieces])) == [value, value, *unfinished]


def test_a_large_block_goes_on_in_runs_and_the_gate_gets_none_of_its_rows(monkeypatch):
    monkeypatch.setattr(stream_state, "PIECE_BYTES", 20_000)
    values = [json.dumps({"src": "a" * 300, "dst": f"{i}"}).encode() for i in range(500)] + [b"?" * 300] * 500
    block = parse_messages(values, times=np.zeros(1000, np.int64))
    *tagged, receipt = stream_gate.Split(Schedule(60)).process(block)
    parts = [output.value[1] for output in tagged]
    assert len(pickle.dumps(receipt)) < 500
    assert max(len(pickle.dumps(part)) for part in parts) < 20_000
    assert sum((part for part in parts if isinstance(part, tuple)), ()) == block.rejected
    batches = [part.content for part in parts if not isinstance(part, tuple)]
    assert [name for batch in batches for name in batch.dst.to_pylist()] == block.dst.to_pylist()


def test_a_period_counts_the_rows_since_the_one_before(tmp_path):
    stream, good = test_stream.TestStream(), b'{"src": "a", "dst": "b"}'
    for watermark, time, values in [(1, 5, [good, good, b"?"]), (12, 15, [good, b"?", b"?"]), (13, 5, [good] * 4)]:
        stream.advance_watermark_to(watermark).add_elements([TimestampedValue(parse_messages(values), time)])
    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline:
        results = pipeline | stream.advance_watermark_to_infinity() | ClusterStream(Options(effort="fast"), every=10)
        _ = results.periods | beam.Map(partial(note_rows, str(tmp_path / "rows")))
    assert (tmp_path / "rows").read_text().splitlines() == ["2 1 0", "5 2 4"]


def note_rows(path, period):
    with open(path, "a") as file:
        print(period.read_rows, period.rejected_rows, period.late_rows, file=file)


def test_a_second_schema_id_stops_the_stream_whenever_it_comes(tmp_path):
    stream, row = test_stream.TestStream(), vars(parse_messages([b'{"src": "a", "dst": "b"}']))
    for time, number in [(1, 0), (70, 0), (140, 4)]:
        block = TopicBlock(**row, assumed_ids=frozenset([number]))
        stream.advance_watermark_to(time).add_elements([TimestampedValue(block, time)])
    with pytest.raises((InputError, RuntimeError), match="ids 0 and 4"):
        run_stream(tmp_path / "out", stream, every="1m")


def test_a_partition_cannot_be_idle_after_no_time():
    with pytest.raises(InputError, match="--idle-after is 0"):
        ClusterStream(every="1m", idle_after=0)
