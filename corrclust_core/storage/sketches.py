"""A saved sketch: a folder of shards, and the manifest whose arrival makes them one."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from corrclust_core.sketch.shard import SketchConfig
from corrclust_core.storage.blobs import Blob, Folder, blobs_of
from corrclust_core.storage.spaces import Spaces

MANIFEST = "corrclust-sketch.json"
_KIND, VERSION = "corrclust sketch", 3


@dataclass(frozen=True)
class SavedSketch:
    folder: Folder
    config: SketchConfig
    shards: list[Blob]
    spaces: Spaces

    @classmethod
    def open(cls, folder: Folder) -> SavedSketch:
        def parse(body: dict[str, Any]) -> SavedSketch:
            config = SketchConfig(int(body["seed"]), int(body["capacity"]))
            return cls(folder, config, blobs_of(body["shards"]), body.get("spaces", "one"))

        return folder.read_manifest(MANIFEST, _KIND, VERSION, parse)

    def commit(self) -> None:
        """Replaces the sketch that was in the folder, if any."""
        shards = [(blob.sha256, blob.size) for blob in self.shards]
        self.folder.write_manifest(
            MANIFEST, _KIND, VERSION, {**asdict(self.config), "shards": shards, "spaces": self.spaces}
        )
        for name in self.folder.others(self.shards):
            self.folder.files.delete(self.folder.path(name))


def save_counted(keyed: Any, folder: Folder) -> Any:
    """From (key, shard) to (key, blob, counts)."""
    key, shard = keyed
    return (
        key,
        folder.save_shard(shard),
        (shard.tally.inserts, shard.tally.deletes, len(shard.vertices), shard.tally.updates),
    )


def total_counts(saved: list[Any]) -> dict[str, int]:
    names = ("inserts", "deletes", "vertices", "updates")
    return {name: sum(counts[i] for *_, counts in saved) for i, name in enumerate(names)}
