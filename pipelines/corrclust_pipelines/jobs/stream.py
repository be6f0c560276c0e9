"""The pipeline of `stream` on a cluster."""

import re
from typing import Any

import apache_beam as beam
from apache_beam.io.kafka import default_io_expansion_service
from apache_beam.utils.subprocess_server import JavaJarServer

from corrclust_core.base.errors import InputError
from corrclust_core.storage.blobs import Folder
from corrclust_pipelines.console import log
from corrclust_pipelines.descriptions import Job, Periods, Runner, StreamInput
from corrclust_pipelines.local_stream.history import warn_at_launch
from corrclust_pipelines.periods import warn_of_notes
from corrclust_pipelines.results import DEAD_LETTERS, write_dead_letter
from corrclust_pipelines.runners.beam_flags import beam_option, flink_option
from corrclust_pipelines.runners.errors import JobError
from corrclust_pipelines.runners.kafka_settings import REGISTRY_LOGIN, REGISTRY_URL, secrets_in
from corrclust_pipelines.runners.redaction import redacting
from corrclust_pipelines.runners.remote import require_java, require_listener
from corrclust_pipelines.runners.running import run_pipeline
from corrclust_transforms import ClusterStream
from corrclust_transforms.files import FILES
from corrclust_transforms.kafka import ReadKafkaUpdates
from corrclust_transforms.streaming import SHARDS

_SHARDS_PER_WORKER, _MOST_SHARDS = 4, 256
_OTHER_TIMESTAMPS = "timestamp is not 'CREATE_TIME'|LogAppendTimePolicy policy is enabled"
"""What Beam's connector says of a message whose timestamp is not of the type that it was told."""


def run_stream(
    job: Job,
    periods: Periods,
    stream: StreamInput,
    shards: int | None,
    timestamp_type: str | None,
    expansion: str | None,
) -> None:
    """Runs the stream until it is cancelled. `expansion` is the address of a Beam expansion service that is up."""
    runner = job.runner
    clusters = ClusterStream(
        job.options,
        every=periods.schedule.every,
        window=periods.schedule.window,
        allowed_lateness=stream.lateness,
        shards=shards_of(shards, runner),
        idle_after=stream.idle_after,
        changes_only=periods.changes_only,
        entities=bool(periods.writer.entities),
        reading=job.reading,
        on_heartbeat=periods.monitor.beside("heartbeat").beat,
    )
    if runner.local:
        raise InputError(
            f"--runner {runner.name} cannot read Kafka. Leave it out and pass --state DIR to run in this process, "
            "or pass --runner FlinkRunner; see docs/how-to/kafka.md."
        )
    with redacting(secrets_in(stream.settings)):
        # Only a message shows the type, and a job of the wrong type fails at the first one.
        for attempt, kind in enumerate([timestamp_type] if timestamp_type else ["CreateTime", "LogAppendTime"]):
            source = _source(job, stream, kind, expansion)
            if not attempt and runner.on_job_server and not flink_option(runner.flags, "savepoint_path"):
                warn_at_launch(stream, job.reading)
            try:
                return _run(source, clusters, job, periods)
            except JobError as error:
                if "Could not find any partitions" in str(error):
                    cause = f"{stream.kafka} has no such topic. Create it."
                    raise InputError(f"--topic {stream.topic}: {cause}") from error
                if not re.search(_OTHER_TIMESTAMPS, str(error)):
                    raise
                log.info("The topic has timestamps that are not of the type %s.", kind)
    raise InputError(
        f"--topic {stream.topic}: its messages do not all have timestamps of the type {kind}. Leave out "
        "--timestamp-type, or if the topic's type was changed, copy it to a topic of one type."
    )


def shards_of(asked: int | None, runner: Runner) -> int:
    if flink_option(runner.flags, "savepoint_path") or beam_option(runner.flags, "update"):
        return SHARDS  # State says how many it has, unless it is from the first release.
    workers = max(int(beam_option(runner.flags, "parallelism")), beam_option(runner.flags, "max_num_workers") or 0)
    return min(max(SHARDS, _SHARDS_PER_WORKER * workers), _MOST_SHARDS) if asked is None else asked


def _run(source: ReadKafkaUpdates, clusters: ClusterStream, job: Job, periods: Periods) -> None:
    dead_letters = Folder(periods.output.path(DEAD_LETTERS), FILES)

    def build(pipeline: beam.Pipeline) -> None:
        dead_letters.create()
        results = pipeline | source | clusters
        _ = results.periods | "Write" >> beam.Map(_write_period, periods)
        _ = results.dead_letters | "Dead letters" >> beam.Map(write_dead_letter, dead_letters)
        log.info("Periods will appear in %s as they close. Ctrl-C stops the job.", periods.output.root)

    run_pipeline(job.runner, build, fatal=_OTHER_TIMESTAMPS, streaming=True)


def _source(job: Job, stream: StreamInput, kind: str, expansion: str | None) -> ReadKafkaUpdates:
    if job.runner.on_job_server:  # A cloud's workers may well reach a broker that this machine cannot.
        require_listener("--kafka", stream.kafka, "Kafka broker")
    return ReadKafkaUpdates(
        stream.kafka,
        stream.topic,
        job.reading,
        stream.avro_schema,
        consumer_config={k: value for k, value in stream.settings.items() if k not in (REGISTRY_URL, REGISTRY_LOGIN)},
        expansion_service=_expansion_service(expansion, job.runner),
        schema_registry=stream.registry,
        tombstones=stream.tombstones,
        timestamp_type=kind,
    )


def _expansion_service(address: str | None, runner: Runner) -> Any:
    if address:
        require_listener("--expansion-service", address, "Beam expansion service")
        return address
    require_java("Beam's Kafka connector needs it. Install Java 17, or give the --expansion-service of one that runs.")
    # Flink then reads the topic itself, and starts no container for the connector.
    flags = ["--defaultEnvironmentType=EMBEDDED", "--experiments=use_deprecated_read"] if runner.on_job_server else None
    # Beam applies --beam_services, which names a jar to take instead of a download, only inside `with Pipeline()`.
    with JavaJarServer.beam_services(beam_option(runner.flags, "beam_services")):
        return default_io_expansion_service(flags)


def _write_period(period: Any, periods: Periods) -> None:
    periods.writer.write(period)
    warn_of_notes([figures := period.figures()], set())
    periods.monitor.report(figures, period.read_rows, period.rejected_rows)
