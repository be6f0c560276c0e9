"""The pipeline of `stream` on a cluster."""

import argparse
import re
from typing import Any

import apache_beam as beam
from apache_beam.io.kafka import default_io_expansion_service
from apache_beam.utils.subprocess_server import JavaJarServer

from corrclust_core.base.errors import InputError
from corrclust_core.files.paths import absolute
from corrclust_core.storage.blobs import Folder
from corrclust_pipelines.console import log
from corrclust_pipelines.job_options import job_options
from corrclust_pipelines.monitoring import Monitor
from corrclust_pipelines.results import PeriodWriter
from corrclust_pipelines.runners.errors import JobError
from corrclust_pipelines.runners.kafka_settings import REGISTRY_LOGIN, REGISTRY_URL, kafka_settings, secrets_in
from corrclust_pipelines.runners.redaction import hiding
from corrclust_pipelines.runners.remote import require_java, require_listener
from corrclust_pipelines.runners.running import Runner
from corrclust_pipelines.stream_messages import DEAD_LETTERS, Decoding, write_dead_letter
from corrclust_transforms import ClusterStream
from corrclust_transforms.files import FILES
from corrclust_transforms.kafka import ReadKafkaUpdates
from corrclust_transforms.streaming import SHARDS

_SHARDS_PER_WORKER, _MOST_SHARDS = 4, 256
_OTHER_TIMESTAMPS = "timestamp is not 'CREATE_TIME'|LogAppendTimePolicy policy is enabled"
"""What Beam's connector says of a message whose timestamp is not of the type that it was told."""


def run_stream(arguments: argparse.Namespace) -> None:
    runner = Runner.of(arguments)
    clusters = ClusterStream(
        job_options(arguments),
        every=arguments.every,
        window=arguments.window,
        allowed_lateness=arguments.allowed_lateness,
        shards=shards_of(arguments.shards, runner),
        idle_after=arguments.idle_after,
        changes_only=arguments.changes_only,
    )
    if runner.local:
        raise InputError(
            f"--runner {arguments.runner} cannot read Kafka. Leave it out and pass --state DIR to run in this process, "
            "or pass --runner FlinkRunner; see docs/how-to/kafka.md."
        )
    settings = kafka_settings(arguments.kafka_config_file, arguments.kafka_config)
    with hiding(secrets_in(settings)):
        # Only a message shows the type, and a job of the wrong type fails at the first one.
        for kind in [arguments.timestamp_type] if arguments.timestamp_type else ["CreateTime", "LogAppendTime"]:
            try:
                return _run(_source(arguments, settings, kind, runner), clusters, runner, arguments)
            except JobError as error:
                if "Could not find any partitions" in str(error):
                    cause = f"{arguments.kafka} has no such topic. Create it."
                    raise InputError(f"--topic {arguments.topic}: {cause}") from error
                if not re.search(_OTHER_TIMESTAMPS, str(error)):
                    raise
                log.info("The topic has timestamps that are not of the type %s.", kind)
    raise InputError(
        f"--topic {arguments.topic}: its messages do not all have timestamps of the type {kind}. Leave out "
        "--timestamp-type, or if the topic's type was changed, copy it to a topic of one type."
    )


def shards_of(asked: int | None, runner: Runner) -> int:
    if runner.flink_option("savepoint_path") or runner.option("update"):
        return SHARDS  # State says how many it has, unless it is from the first release.
    workers = max(int(runner.option("parallelism")), runner.option("max_num_workers") or 0)
    return min(max(SHARDS, _SHARDS_PER_WORKER * workers), _MOST_SHARDS) if asked is None else asked


def _run(source: ReadKafkaUpdates, clusters: ClusterStream, runner: Runner, arguments: argparse.Namespace) -> None:
    output, monitor = Folder(absolute(arguments.output), FILES), Monitor.of(arguments)
    dead_letters = Folder(output.path(DEAD_LETTERS), FILES)

    def build(pipeline: beam.Pipeline) -> None:
        dead_letters.create()
        results = pipeline | source | clusters
        _ = results.periods | "Write" >> beam.Map(_write_period, PeriodWriter.of(output.root, arguments), monitor)
        _ = results.dead_letters | "Dead letters" >> beam.Map(write_dead_letter, dead_letters)
        log.info("Periods will appear in %s as they close. Ctrl-C stops the job.", output.root)

    runner.run(build, fatal=_OTHER_TIMESTAMPS, streaming=True)


def _source(arguments: argparse.Namespace, settings: dict[str, str], kind: str, runner: Runner) -> ReadKafkaUpdates:
    decoding = Decoding.of(arguments, settings)
    if runner.on_job_server:  # A cloud's workers may well reach a broker that this machine cannot.
        require_listener("--kafka", arguments.kafka, "Kafka broker")
    return ReadKafkaUpdates(
        arguments.kafka,
        arguments.topic,
        decoding.options,
        decoding.avro_schema,
        consumer_config={key: value for key, value in settings.items() if key not in (REGISTRY_URL, REGISTRY_LOGIN)},
        expansion_service=_expansion_service(arguments.expansion_service, runner),
        schema_registry=decoding.registry,
        tombstones=arguments.tombstones,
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
    with JavaJarServer.beam_services(runner.option("beam_services")):
        return default_io_expansion_service(flags)


def _write_period(period: Any, writer: PeriodWriter, monitor: Monitor) -> None:
    writer.write(period)
    monitor.report(period.figures(), period.read_rows, period.rejected_rows)
