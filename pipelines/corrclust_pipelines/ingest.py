"""The first half of every batch job: from a command's logs to keyed shards."""

from dataclasses import replace

import apache_beam as beam

from corrclust_core.errors import InputError
from corrclust_core.updates import UpdateBlock
from corrclust_pipelines.inputs import Logs, vertex_block
from corrclust_pipelines.running import Runner
from corrclust_pipelines.staging import Staging, absolute
from corrclust_transforms import ReadUpdates
from corrclust_transforms.reading import PART_BYTES


def read_logs(
    pipeline: beam.Pipeline, logs: Logs, runner: Runner, workers: int | None, staging: Staging
) -> beam.PCollection:
    """Blocks of updates. Rows that were skipped are set aside in the staging folder."""
    if not runner.local and any(source.label != source.path for source in logs.sources):
        raise InputError(f"--runner {runner.name} cannot read standard input or a pipe. Save it to a file first.")
    sources = [replace(source, path=absolute(source.path)) for source in logs.sources]
    # In one process, threads share a file better than splits would.
    reader = ReadUpdates(logs.options, part_bytes=None if runner.local else PART_BYTES, workers=workers)
    blocks = pipeline | "Logs" >> beam.Create(sources, reshuffle=False) | reader
    if logs.options.on_bad_row == "skip":
        blocks = blocks | beam.Map(_set_aside, staging)
    if logs.vertices:
        declared = pipeline | "Vertices" >> beam.Create([absolute(logs.vertices)]) | beam.Map(vertex_block)
        blocks = (blocks, declared) | beam.Flatten()
    return blocks


def _set_aside(block: UpdateBlock, staging: Staging) -> UpdateBlock:
    staging.keep_rejected(block.rejected)
    return block
