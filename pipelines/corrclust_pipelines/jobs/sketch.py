"""The pipeline of `sketch`."""

import apache_beam as beam

from corrclust_core.storage.blobs import Blob, Folder, blobs_of
from corrclust_core.storage.sketches import total_counts
from corrclust_pipelines.jobs.ingest import Inputs, merged_shards, shelf_beside
from corrclust_pipelines.runners.running import Runner
from corrclust_pipelines.staging import Staging, read_json, write_json
from corrclust_transforms.files import FILES
from corrclust_transforms.saved import SaveShards


def save_shards(inputs: Inputs, runner: Runner, staging: Staging) -> tuple[list[Blob], dict[str, int]]:
    """The blobs, which are left in the staging folder, and the counts of what they hold."""

    def build(pipeline: beam.Pipeline) -> None:
        saved = merged_shards(pipeline, inputs, runner, staging) | SaveShards(Folder(staging.folder, FILES))
        _ = pipeline | "Once" >> beam.Impulse() | beam.Map(_list, beam.pvalue.AsList(saved), staging)

    runner.run(build, shelf=shelf_beside(staging.folder, inputs))
    blobs, counts = read_json(staging.path("blobs.json"))
    return blobs_of(blobs), counts


def _list(_: bytes, saved: list, staging: Staging) -> None:
    write_json([[blob for _, blob, _ in sorted(saved)], total_counts(saved)], staging.path("blobs.json"))
