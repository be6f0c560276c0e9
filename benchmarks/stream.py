"""`stream` in one process, on a Kafka broker on this machine: its rate, and what kills do to its history.

Arguments choose among `rate` and `kills`. The environment's ROUNDS repeats each rate that often.
"""

from __future__ import annotations

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.measure import ROOT, corrclust, machine, measure, table
from corrclust_pipelines.local_stream.topic import BATCH_MESSAGES, DEFAULTS
from deploy.local import jars
from deploy.local.cluster import Cluster

_PARTITIONS, _ROUNDS, _KILLS = 4, int(os.environ.get("ROUNDS", 1)), 20
_SHAPE = "--inside 0.8 --noise 2 --days 28"
_LOGS = ((20_000, 15, ("100d", "7d", "1d", "1d --effort fast")), (200_000, 1, ("100d", "7d", "7d --effort fast")))
"""Vertices, churn, and what follows --every. Each period changes the edges of almost every vertex."""
_QUIET = {"enable.metrics.push": False}

# The same client with the same settings and batches, and Arrow's parser. It reads no timestamp, partition or offset.
_BASELINE = """
import io, json, sys
from confluent_kafka import Consumer, Message, TopicPartition
from pyarrow import json as arrow_json
settings, topic, partitions, batch, left = json.loads(sys.argv[1])
consumer = Consumer(settings)
consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
while left:
    if messages := consumer.consume(min(batch, left), 0.1):
        left -= len(arrow_json.read_json(io.BytesIO(b"\\n".join(map(Message.value, messages)))))
consumer.close()
"""


def load(broker: str, topic: str, log: Path, vertices: int, churn: int) -> int:
    """A generated log, in the file and in a new topic. Returns its rows."""
    shape = f"--vertices {vertices} --clusters {vertices // 20} --churn {churn} {_SHAPE}"
    corrclust("generate", "-o", log, *shape.split())
    admin = AdminClient({"bootstrap.servers": broker, **_QUIET})
    admin.create_topics([NewTopic(topic, _PARTITIONS, 1)])[topic].result()
    producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True, "linger.ms": 50, **_QUIET})
    with open(log, "rb") as lines:
        for rows, line in enumerate(lines, 1):
            seconds = int(line[line.rindex(b":") + 1 : -2])
            producer.produce(topic, line[:-1], partition=rows % _PARTITIONS, timestamp=1000 * seconds)
            if not rows % 50_000:
                producer.flush()
    producer.flush()
    return rows


def stream(broker: str, topic: str, folder: Path, *flags: str) -> list[object]:
    places = ["--state", folder / "state", "-o", folder / "periods"]
    return ["stream", "--kafka", broker, "--topic", topic, *places, "--until-end", *flags]


def rate(broker: str, folder: Path) -> None:
    for log in _LOGS:
        print(f"\n{_rate(broker, folder, *log)}", flush=True)


def _rate(broker: str, folder: Path, vertices: int, churn: int, schedules: tuple[str, ...]) -> str:
    topic = f"rate-{vertices}"
    rows = load(broker, topic, folder / "rate.jsonl", vertices, churn)
    settings = {"bootstrap.servers": broker, "enable.auto.commit": False, **DEFAULTS, **_QUIET}
    baseline = json.dumps([settings, topic, _PARTITIONS, BATCH_MESSAGES, rows])
    alone, runs, periods = [], {every: [] for every in schedules}, {}
    for _ in range(_ROUNDS):
        alone.append(measure(sys.executable, "-c", _BASELINE, baseline))
        for every in schedules:
            runs[every].append(corrclust(*stream(broker, topic, folder / "run", "--every", *every.split())))
            summaries = [json.loads(path.read_text()) for path in sorted(folder.glob("run/periods/*/summary.json"))]
            if summaries[-1]["updates"] != rows or any(summary["late_rows"] for summary in summaries):
                raise SystemExit(f"With --every {every}, rows were lost, repeated or late.")
            periods[every] = len(summaries)
            shutil.rmtree(folder / "run")

    def line(name: str, usages: list) -> list[object]:
        seconds = median(usage.seconds for usage in usages)
        share = median(usage.seconds for usage in alone) / seconds
        return [name, f"{seconds:.1f}", round(rows / seconds), f"{share:.2f}", round(max(u.megabytes for u in usages))]

    lines = [line(f"`stream --every {every}`, {periods[every]} period(s)", runs[every]) for every in schedules]
    title = f"{rows:,} JSON messages in {_PARTITIONS} partitions, on {vertices:,} vertices."
    return f"{title} Whole processes, the median of {_ROUNDS}.\n\n" + table(
        ["", "Seconds", "Messages a second", "Of the client's rate", "Peak MB"],
        [line("The client and Arrow's parser alone", alone), *lines],
    )


def history(folder: Path) -> dict[str, object]:
    """Every file, but for the figures that vary from run to run."""
    varying = {"seconds": None, "sketch_bytes": None}
    return {
        str(path.relative_to(folder)): json.loads(data) | varying if path.name == "summary.json" else data
        for path in folder.rglob("*")
        if path.is_file() and (data := path.read_bytes())
    }


def kills(broker: str, folder: Path) -> None:
    """A kill comes at a random moment after the run has begun to write, so that none is spent on its start-up."""
    log, chance = folder / "kills.jsonl", random.Random(0)
    flags = ["--every=6h", "--window=7d", "--effort=fast"]
    rows = load(broker, "kills", log, 20_000, 5)
    corrclust("recluster", log, "--state", folder / "recluster-state", "-o", folder / "recluster", *flags)
    span = corrclust(*stream(broker, "kills", folder / "calm", *flags)).seconds / _KILLS
    killed, done, trials, alike = 0, [], 0, True
    calm = history(folder / "calm/periods")
    while killed < _KILLS:  # A stream that ends before it has had them all is followed by another.
        trial, trials = folder / f"trial-{trials}", trials + 1
        words = [sys.executable, "-m", "corrclust_pipelines", *map(str, stream(broker, "kills", trial, *flags)), "-q"]
        while True:
            before = set(trial.glob("state/*.arrow"))
            with subprocess.Popen(words, stdout=subprocess.DEVNULL, cwd=ROOT) as run:
                while run.poll() is None and set(trial.glob("state/*.arrow")) <= before:
                    time.sleep(0.02)
                try:
                    code = run.wait(chance.uniform(0, 4 * span) if killed < _KILLS else 900)
                    break
                except subprocess.TimeoutExpired:
                    run.kill()
            killed += 1
            done.append(len(list(trial.glob("periods/*/summary.json"))))
        alike &= code == 0 and history(trial / "periods") == calm
    same, periods = calm == history(folder / "recluster"), len(list(folder.glob("calm/periods/*")))
    report = (
        f"{rows:,} messages, {periods} periods, {killed} kills in {trials} stream(s).\n"
        f"Periods written at each kill: {' '.join(map(str, done))}\n"
        f"The history after kills equals that of a calm run: {alike}. That equals recluster's: {same}."
    )
    if not (alike and same):
        raise SystemExit(report)
    print(f"\n{report}", flush=True)


def main(chosen: list[str]) -> None:
    parts = {"rate": rate, "kills": kills}
    if problem := jars.missing_tools() or (set(chosen) - parts.keys() and __doc__):
        raise SystemExit(problem)
    with tempfile.TemporaryDirectory() as scratch:
        cluster = Cluster(Path(scratch))
        try:
            cluster.start_kafka()
            cluster.processes.kill("expansion")
            print(f"{machine()}, shared with the broker.")
            for name in chosen or parts:
                parts[name](cluster.address("kafka"), Path(scratch))
        finally:
            cluster.processes.kill_all()


if __name__ == "__main__":
    main(sys.argv[1:])
