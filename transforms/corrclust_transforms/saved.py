"""Shards to and from the checksummed files of a saved sketch or a state directory."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from corrclust_core.sketch.shard import Shard
from corrclust_core.storage.blobs import Folder
from corrclust_core.storage.sketches import SavedSketch, save_counted


class SaveShards(beam.PTransform):
    """From (key, shard) to (key, blob, counts). A blob is named by its content, so a retry writes the same file."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        return shards | beam.Map(save_counted, self._folder)


class LoadSketches(beam.PTransform):
    """The (key, shard) pairs of saved sketches, cut anew into this many ranges. Up to `readers` share each sketch."""

    def __init__(self, sketches: list[SavedSketch], shards: int, readers: int) -> None:
        super().__init__()
        self._sketches, self._shards, self._readers = sketches, shards, readers

    def expand(self, pipeline: beam.pvalue.PBegin) -> beam.PCollection:
        shares = [
            (which, places)
            for which, sketch in enumerate(self._sketches)
            for places in shares_of(len(sketch.shards), self._readers)
        ]
        load = beam.FlatMap(_load, self._sketches, self._shards)
        return pipeline | beam.Create(shares) | load.with_output_types(tuple[int, Shard])


def shares_of(shards: int, readers: int) -> list[list[int]]:
    return [list(range(first, shards, readers)) for first in range(min(shards, readers))]


def _load(share: Any, sketches: list[SavedSketch], shards: int) -> Iterator[tuple[int, Shard]]:
    for shard in sketches[share[0]].load(share[1]):
        yield from shard.split(shards)
