"""Beam transforms for correlation clustering. The names below are the public API; so is `kafka.ReadKafkaUpdates`."""

from typing import TYPE_CHECKING

from corrclust_core.base.exports import on_first_use

if TYPE_CHECKING:
    from corrclust_transforms.clustering import Assignments, ClusterSketch, ClusterUpdates
    from corrclust_transforms.latest import KeepLatest
    from corrclust_transforms.lookup import StoredClustering
    from corrclust_transforms.parts import ClusterInParts
    from corrclust_transforms.reading import ReadUpdates, ToUpdates
    from corrclust_transforms.sketching import KeyByVertex, MergeSketches
    from corrclust_transforms.streaming import ClusterStream, StreamResults

__all__ = [
    "Assignments",
    "ClusterInParts",
    "ClusterSketch",
    "ClusterStream",
    "ClusterUpdates",
    "KeepLatest",
    "KeyByVertex",
    "MergeSketches",
    "ReadUpdates",
    "StoredClustering",
    "StreamResults",
    "ToUpdates",
]

_HOMES = {
    "Assignments": "clustering",
    "ClusterInParts": "parts",
    "ClusterSketch": "clustering",
    "ClusterStream": "streaming",
    "ClusterUpdates": "clustering",
    "KeepLatest": "latest",
    "KeyByVertex": "sketching",
    "MergeSketches": "sketching",
    "ReadUpdates": "reading",
    "StoredClustering": "lookup",
    "StreamResults": "streaming",
    "ToUpdates": "reading",
}

__getattr__ = on_first_use(__name__, _HOMES)
