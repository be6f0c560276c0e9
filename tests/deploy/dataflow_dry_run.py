"""Builds Dataflow's job graphs and contacts nothing. `make dataflow-test` runs this, where apache-beam[gcp] is."""

import sys
from pathlib import Path

import pytest

attempts = []


def refuse(*what, **_):
    # Noted as well as raised, because Beam swallows many errors.
    attempts.append(what)
    raise RuntimeError(f"a dry run must contact nothing: {what}")


def audit(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        refuse(event, arguments)
    if event == "subprocess.Popen" and "gcloud" in str(arguments[:2]):
        refuse(event, arguments[:2])


FLAGS = [
    "--runner=DataflowRunner",
    "--dry_run=true",
    "--no_auth",
    "--project=example",
    "--region=europe-west1",
    "--temp_location=gs://example/tmp",
    "--sdk_container_image=corrclust:0.1.0",
    "--sdk_location=container",
]


@pytest.fixture(scope="module", autouse=True)
def sealed():
    """In place before Beam is imported. gRPC has sockets of its own, which Python's audit does not see."""
    sys.addaudithook(audit)
    import google.auth
    import grpc

    google.auth.default = grpc.secure_channel = grpc.insecure_channel = refuse
    yield
    assert attempts == []


def steps(job):
    return {transform.unique_name for transform in job.proto_pipeline.components.transforms.values()}


def test_the_template_builds_a_job_on_the_worker_image():
    from deploy.dataflow.template import build

    job = build(["--input=gs://example/logs/", "--output=gs://example/out.parquet", "--capacity=64", *FLAGS]).run().job
    assert {"ReadUpdates", "ClusterUpdates", "Write"} <= steps(job)
    (environment,) = job.proto_pipeline.components.environments.values()
    assert b"corrclust:0.1.0" in environment.payload


@pytest.mark.parametrize(
    "command", ["cluster -o out.csv", "sketch -o out", "recluster --state state --every 1d -o out"]
)
def test_a_command_builds_a_job(command, tmp_path, monkeypatch):
    from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

    from corrclust_pipelines import cli

    jobs, run_pipeline = [], DataflowRunner.run_pipeline

    def build_and_stop(*arguments):
        jobs.append(run_pipeline(*arguments).job)
        raise KeyboardInterrupt  # There will be no results for the command to publish.

    monkeypatch.setattr(DataflowRunner, "run_pipeline", build_and_stop)
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("src,dst,time\na,b,2026-01-01\nb,c,2026-01-03\n")
    assert cli.run([*command.split(), "log.csv", *FLAGS]) == 130
    assert any(step.startswith("ReadUpdates") for step in steps(jobs[0]))
    assert any("MergeSketches" in step for step in steps(jobs[0]))
