"""`corrclust stream`: a Kafka topic in, a result for each period out, until it is stopped."""

import argparse
import hashlib
from dataclasses import asdict

import apache_beam as beam

from corrclust_core.errors import InputError
from corrclust_core.formats import ReadOptions
from corrclust_core.storage.blobs import Folder
from corrclust_core.updates import RejectedRow
from corrclust_pipelines.arguments import options_of
from corrclust_pipelines.ingest import job_options
from corrclust_pipelines.results import PeriodWriter
from corrclust_pipelines.running import Runner
from corrclust_pipelines.staging import absolute, read_json, write_json
from corrclust_transforms import ClusterStream
from corrclust_transforms.files import FILES
from corrclust_transforms.kafka import ReadKafkaUpdates


def run(arguments: argparse.Namespace) -> None:
    output, runner = Folder(absolute(arguments.output), FILES), Runner.of(arguments)
    clusters = ClusterStream(
        job_options(arguments),
        every=arguments.every,
        window=arguments.window,
        allowed_lateness=arguments.allowed_lateness,
    )
    try:
        schema = read_json(arguments.avro_schema) if arguments.avro_schema else None
    except (OSError, ValueError) as error:
        raise InputError(f"{arguments.avro_schema}: cannot be read as an Avro schema in JSON ({error}).") from error
    source = ReadKafkaUpdates(arguments.kafka, arguments.topic, options_of(ReadOptions, arguments), schema)
    dead_letters = Folder(output.path("dead-letters"), FILES)
    dead_letters.create()

    def build(pipeline: beam.Pipeline) -> None:
        results = pipeline | source | clusters
        _ = results.periods | "Write" >> beam.Map(PeriodWriter.of(output.root, arguments).write)
        _ = results.dead_letters | "Dead letters" >> beam.Map(_write_dead_letter, dead_letters)

    runner.run(build, streaming=True)


def _write_dead_letter(row: RejectedRow, folder: Folder) -> None:
    """Named for its content, so that a retry writes the same file."""
    write_json(asdict(row), folder.path(hashlib.sha256(repr(row).encode()).hexdigest()[:24] + ".json"))
