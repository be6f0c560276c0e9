"""`python -m benchmarks.flink_rate [COMMIT...]`: messages a second through `stream`, on the cluster of deploy/local.

This checkout and each commit replay two topics with the same messages, and the quickest turn of each is shown. In one,
every period changes most vertices. In the other, the first has nearly all messages, and the rest are small. A turn is
timed from the first bundle of messages until the last period is written, so the start of the job is left out.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.measure import RESULTS, ROOT, corrclust, machine, table
from deploy.local.cluster import TASK_MANAGERS, Cluster, local_cluster
from deploy.local.topics import create_topic, messages_of, send

_PARTITIONS, _TURNS, _DAY_MILLISECONDS = 4, 2, 86_400_000
_PERIODS, _SMALL_PERIOD = {"even": 12, "small": 25}, 1000
_LOG = f"--vertices 40000 --clusters 2000 --inside 0.8 --noise 2 --churn 1 --days {_PERIODS['even']}".split()
_KINDS = ("TaskManagers", "Python workers", "all else")


class Turn(NamedTuple):
    seconds: float
    cpu: Counter[str]


def packages_of(commit: str | None) -> str:
    """As a PYTHONPATH. A commit's stay in build/, with their compiled kernels."""
    folder = ROOT / "build" / f"release-{commit}" if commit else ROOT
    if commit and not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return os.pathsep.join(str(folder / part) for part in ("", "transforms", "pipelines"))


def _cpu_seconds(cluster: Cluster) -> Counter[str]:
    times, used = psutil.cpu_times(), Counter[str]()
    for name in TASK_MANAGERS:
        for child in psutil.Process(cluster.processes.running[name].pid).children(True):
            user, system, *of_ended_children = child.cpu_times()[:4]
            used[_KINDS[child.name() != "java"]] += user + system
            used[_KINDS[1]] += sum(of_ended_children)
    used[_KINDS[2]] = times.user + times.nice + times.system - used.total()
    return used


def _has_read(cluster: Cluster) -> bool:
    for job in (job["jid"] for job in cluster.rest("jobs/overview")["jobs"] if job["state"] == "RUNNING"):
        for vertex in cluster.rest(f"jobs/{job}")["vertices"]:
            path = f"jobs/{job}/vertices/{vertex['id']}/subtasks/metrics"
            if any(metric["id"].endswith(".corrclust_updates") for metric in cluster.rest(path)):
                return True
    return False


def replay(cluster: Cluster, packages: str, topic: str) -> Turn:
    worker = json.dumps({"command": str(cluster.folder / "worker"), "env": {"PYTHONPATH": packages}})
    command = [sys.executable, "-m", "corrclust_pipelines", "stream", f"--topic={topic}", "--every=1d", "-o", "out"]
    command += [*cluster.stream_flags, f"--environment_config={worker}", "--quiet"]
    with (
        tempfile.TemporaryDirectory(dir=cluster.folder) as folder,
        subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": packages}) as stream,
    ):
        try:
            cluster.processes.wait_for("the first rows", lambda: _has_read(cluster))
            start, before = time.perf_counter(), _cpu_seconds(cluster)
            cluster.processes.wait_for(
                "the last period", lambda: len(list(Path(folder).glob("out/*/summary.json"))) == _PERIODS[topic], 900
            )
            return Turn(time.perf_counter() - start, _cpu_seconds(cluster) - before)
        finally:
            stream.terminate()


def fill(cluster: Cluster) -> int:
    corrclust("generate", "-o", log := cluster.folder / "log.jsonl", *_LOG)
    even = list(messages_of(log))
    small = [
        (even[-1][0] - _DAY_MILLISECONDS * min((len(even) - 1 - index) // _SMALL_PERIOD, _PERIODS["small"] - 1), value)
        for index, (_, value) in enumerate(even)
    ]
    for topic, messages in {"even": even, "small": small}.items():
        create_topic(cluster.address("kafka"), topic, _PARTITIONS)
        send(cluster.address("kafka"), topic, messages, range(_PARTITIONS))
    return len(even)


def main(commits: list[str]) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    runs = [(topic, commit) for topic in _PERIODS for commit in [*commits, None]]
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder, local_cluster(Path(folder)) as cluster:
        cluster.start_kafka()
        messages = fill(cluster)
        turns = [[replay(cluster, packages_of(commit), topic) for topic, commit in runs] for _ in range(_TURNS)]
    rows = [
        [f"{_PERIODS[topic]} {topic}", commit or "this checkout", round(messages / seconds), f"{seconds:.1f}"]
        + [f"{cpu[kind]:.1f}" for kind in _KINDS]
        for (topic, commit), (seconds, cpu) in zip(runs, map(min, zip(*turns, strict=True)), strict=True)
    ]
    header = ["Periods", "Code", "Messages a second", "Seconds", *(f"CPU seconds of {kind}" for kind in _KINDS)]
    print(f"{messages:,} messages. {machine()}\n\n{table(header, rows)}")


if __name__ == "__main__":
    main(sys.argv[1:])
