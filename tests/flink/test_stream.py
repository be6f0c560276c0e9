import io
import json
import shutil
from pathlib import Path

import fastavro
import psutil
import pytest

from deploy.local.topics import create_topic, messages_of, send
from tests.pipelines.outputs import figures, history

PERIODS = "--every 12h --window 2d"


@pytest.fixture
def events(corrclust):
    """Twelve periods of messages. What `recluster` makes of them is in the folder `expected`."""
    corrclust("generate -o log.jsonl --vertices 300 --clusters 15 --inside 0.8 --noise 2 --churn 1 --days 6")
    corrclust("recluster log.jsonl --state state -o expected", PERIODS)
    assert written("expected") == 12
    return list(messages_of(Path("log.jsonl")))


def written(folder="out"):
    return len(list(Path(folder).glob("*/summary.json")))


def dead_letters():
    return [figures(path) for path in Path("out/dead-letters").glob("[!.]*.json")]


def listening_addresses(cluster):
    services = [psutil.Process(process.pid) for process in cluster.processes.running.values()]
    sockets = (found for service in services for child in service.children(True) for found in child.net_connections())
    return {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN}


def assert_periods_equal_those_of_recluster(job):
    job.wait_for("the last period", lambda: written() == written("expected"))
    assert job.stop() == 130
    job.wait_until_cancelled()
    shutil.rmtree("out/dead-letters")
    assert history("out") == history("expected")


def test_a_topic_gives_the_periods_of_recluster_and_its_bad_messages_are_set_aside(flink, broker, submit, events):
    bad = [(events[300][0], value) for value in (b"not json", None, b'{"src": "a"}')]
    create_topic(broker, "json", 3)
    send(broker, "json", events[:300] + bad + events[300:], range(3))
    job = submit("stream --topic json -o out", PERIODS, flink.stream_flags)
    job.wait_for("the dead letters", lambda: len(dead_letters()) == 3)
    assert sorted((row["source"], row["line"], row["text"], bool(row["reason"])) for row in dead_letters()) == [
        ("json/0", 100, "not json", True),
        ("json/1", 100, "", True),
        ("json/2", 100, '{"src": "a"}', True),
    ]
    job.wait_for(
        "the counters", lambda: [job.live_counter("updates"), job.live_counter("rejected_rows")] == [len(events), 3]
    )
    assert listening_addresses(flink) == {"127.0.0.1"}
    assert_periods_equal_those_of_recluster(job)


def test_avro_values_may_carry_their_own_time(flink, broker, submit, events):
    types = {"src": "long", "dst": "long", "op": "string", "at": "long"}
    schema = {
        "type": "record",
        "name": "Edge",
        "fields": [{"name": name, "type": kind} for name, kind in types.items()],
    }
    Path("edge.avsc").write_text(json.dumps(schema))

    def encoded(line):
        row, buffer = json.loads(line), io.BytesIO()
        fastavro.schemaless_writer(buffer, schema, row | {"at": row["time"]})
        return buffer.getvalue()

    create_topic(broker, "avro", 2)
    send(broker, "avro", [(milliseconds + 3_600_000, encoded(line)) for milliseconds, line in events], range(2))
    flags = "--avro-schema edge.avsc --columns time=at --allowed-lateness 2h"
    assert_periods_equal_those_of_recluster(submit("stream --topic avro -o out", flags, PERIODS, flink.stream_flags))


def test_checkpoints_during_a_long_replay_make_no_row_late(corrclust, flink, broker, submit, full):
    vertices, flags = 10_000 if full else 4000, f"{PERIODS} --effort none"
    corrclust(f"generate -o log.jsonl --vertices {vertices} --clusters {vertices // 40} --noise 3 --churn 1 --days 6")
    corrclust("recluster log.jsonl --state state -o expected", flags)
    create_topic(broker, "replay", 3)
    send(broker, "replay", messages_of(Path("log.jsonl")), range(3))
    job = submit("stream --topic replay -o out --checkpointing_interval 1000", flags, flink.stream_flags)
    assert_periods_equal_those_of_recluster(job)


def test_killed_task_managers_change_no_period(flink, broker, submit, events):
    def after_checkpoints(count):
        wanted = job.checkpoints() + count
        job.wait_for("checkpoints", lambda: job.checkpoints() >= wanted)

    # Partition 3 stays empty until the end, and so holds the watermark back.
    half = len(events) // 2
    create_topic(broker, "kill", 4)
    send(broker, "kill", events[:half], range(3))
    job = submit("stream --topic kill -o out --checkpointing_interval 2000", PERIODS, flink.stream_flags)
    job.wait_for("the first half", lambda: job.live_counter("updates") == half)
    after_checkpoints(2)
    send(broker, "kill", events[half:-1], range(3))
    job.wait_for("rows after the checkpoint", lambda: job.live_counter("updates") > half)
    job.lose("taskmanager-1")
    after_checkpoints(5)
    assert written() == 0
    send(broker, "kill", events[-1:], [3])
    job.wait_for("some periods", lambda: written() >= 2)
    assert written() < 12
    job.lose("taskmanager-2")
    after_checkpoints(1)
    assert job.checkpoints("restored") >= 2
    assert_periods_equal_those_of_recluster(job)


def test_a_topic_that_does_not_exist_is_named(corrclust, flink, broker, submit):
    job = submit("stream --topic absent -o out -q", PERIODS, flink.stream_flags)
    assert job.finish() == 2
    (line,) = job.log.read_text().splitlines()
    assert "absent" in line
