"""Beam transforms for correlation clustering. The names below are the public API; so is `kafka.ReadKafkaUpdates`."""

from corrclust_transforms.clustering import Assignments, ClusterSketch, ClusterUpdates
from corrclust_transforms.reading import ReadUpdates, ToUpdates
from corrclust_transforms.sketching import KeyByVertex, MergeSketches
from corrclust_transforms.streaming import ClusterStream, StreamResults

__all__ = [
    "Assignments",
    "ClusterSketch",
    "ClusterStream",
    "ClusterUpdates",
    "KeyByVertex",
    "MergeSketches",
    "ReadUpdates",
    "StreamResults",
    "ToUpdates",
]
