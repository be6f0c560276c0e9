"""Shards to and from the checksummed files of a saved sketch or a state directory."""

from typing import Any

import apache_beam as beam

from corrclust_core.sketch.shard import Shard
from corrclust_core.storage.blobs import Blob, Folder
from corrclust_core.storage.sketches import SavedSketch, save_counted


class SaveShards(beam.PTransform):
    """From (key, shard) to (key, blob, counts). A blob is named by its content, so a retry writes the same file."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        return shards | beam.Map(save_counted, self._folder)


class LoadSketches(beam.PTransform):
    """The (key, shard) pairs of saved sketches, cut anew into this many ranges."""

    def __init__(self, sketches: list[SavedSketch], shards: int) -> None:
        super().__init__()
        self._blobs = [(sketch.folder, blob) for sketch in sketches for blob in sketch.shards]
        self._shards = shards

    def expand(self, pipeline: beam.pvalue.PBegin) -> beam.PCollection:
        return (
            pipeline | beam.Create(self._blobs) | beam.FlatMap(_load, self._shards).with_output_types(tuple[int, Shard])
        )


def _load(place: Any, shards: int) -> list[tuple[int, Shard]]:
    folder, blob = place
    return folder.load_shard(Blob(*blob)).split(shards)
