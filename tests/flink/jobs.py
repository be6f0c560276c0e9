"""A running command, and what Flink's REST API says about its job."""

import base64
import json
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote

from apache_beam.coders.coder_impl import create_InputStream

from deploy.local.cluster import Cluster


@dataclass
class Job:
    cluster: Cluster
    name: str
    process: subprocess.Popen
    log: Path

    def rest(self, path="", body=None):
        """None until Flink has the job. If it was submitted twice, this is about the later one."""
        jobs = [job for job in self.cluster.rest("jobs/overview")["jobs"] if job["name"] == self.name]
        latest = max(jobs, key=lambda job: job["start-time"], default=None)
        return latest and self.cluster.rest(f"jobs/{latest['jid']}{path}", body)

    def wait_for(self, what, ready, seconds=180):
        def while_running():
            assert self.process.poll() is None, f"ended before {what}: {self.log.read_text()}"
            with suppress(HTTPError):  # A busy JobManager drops a request now and then.
                return (self.rest() or {}).get("state") == "RUNNING" and ready()

        self.cluster.processes.wait_for(what, while_running, seconds)

    def wait_until_cancelled(self):
        self.cluster.processes.wait_for("Flink to cancel the job", lambda: self.rest()["state"] == "CANCELED", 60)

    def finish(self):
        """The exit code."""
        return self.process.wait(600)

    def succeed(self):
        assert self.finish() == 0, self.log.read_text()

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def stage(self, word):
        return next(vertex for vertex in self.rest()["vertices"] if word in vertex["name"])

    def checkpoints(self, kind="completed"):
        return self.rest("/checkpoints")["counts"][kind]

    def wait_for_checkpoints(self, count):
        wanted = self.checkpoints() + count
        self.wait_for("checkpoints", lambda: self.checkpoints() >= wanted)

    def savepoint(self, folder):
        request = self.rest("/savepoints", {"target-directory": folder.as_uri(), "cancel-job": False})["request-id"]
        self.wait_for("the savepoint", lambda: self.rest(f"/savepoints/{request}")["status"]["id"] == "COMPLETED")
        return self.rest(f"/savepoints/{request}")["operation"]["location"]

    def failures(self):
        return len(self.rest("/exceptions")["exceptionHistory"]["entries"])

    def lose(self, task_manager):
        """SIGKILL for it and its Python worker. A new one takes its place."""
        before = self.failures()
        self.cluster.processes.kill(task_manager)
        self.cluster.start_task_manager(task_manager)
        self.wait_for("the job to start again", lambda: self.failures() > before)

    def live_counter(self, name):
        """As on the Metrics tab of a running job."""
        total = 0
        for vertex in self.rest()["vertices"]:
            path = f"/vertices/{vertex['id']}/subtasks/metrics"
            for metric in self.rest(path):
                if metric["id"].endswith(f".corrclust_{name}"):
                    total += sum(found["sum"] for found in self.rest(f"{path}?get={quote(metric['id'])}"))
        return total

    def final_metric(self, name):
        """From the accumulators of a finished job: [value] for a counter, [count, sum, min, max] for a distribution."""
        (report,) = self.rest("/accumulators")["user-task-accumulators"]
        metrics = json.loads(report["value"])["metrics"]["attempted"]
        (payload,) = (m["payload"] for m in metrics if m["labels"].get("NAME") == name)
        stream = create_InputStream(base64.b64decode(payload))
        numbers = []
        while stream.size():
            numbers.append(stream.read_var_int64())
        return numbers
