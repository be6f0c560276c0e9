"""How central a vertex is: the sum of its links to the rest of its cluster.

Under matching a link counts its score, and otherwise its weight. A vertex's own row is enough to tell.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from corrclust_core.base.arrays import Float32s, Float64s
from corrclust_core.base.jit import kernel
from corrclust_core.graphs.graph import Graph, Labels, row_of, weight_at
from corrclust_core.graphs.sample import EdgeSample
from corrclust_core.objective.instance import Instance
from corrclust_core.objective.strengths import probability


def centrality(instance: Instance, labels: Labels) -> Float32s:
    samples = instance.graph.samples
    if instance.odds is not None:
        samples = [replace(samples[0], known=instance.odds) if len(samples) == 1 else EdgeSample(instance.odds)]
    return centrality_of_rows(samples, labels, labels, instance.model.is_matching)


def centrality_of_rows(samples: Iterable[EdgeSample], own: Labels, labels: Labels, are_odds: bool) -> Float32s:
    """Takes some rows as they were decoded, with the clusters of their `own` vertices and the `labels` of all."""
    sums = np.zeros(len(own))
    for sample in samples:
        if are_odds:
            scores = probability(sample.known.weights).astype(np.float32)
            sample = replace(sample, known=sample.known._replace(weights=scores))
        _add_links_inside(sample.weighted(sample.by_rows()), own, labels, sums)
    return sums.astype(np.float32)


@kernel
def _add_links_inside(graph: Graph, own: Labels, labels: Labels, sums: Float64s) -> None:
    for row, home in enumerate(own):
        total = 0.0
        for entry in row_of(graph, row):
            total += weight_at(graph, entry) * (labels[graph.neighbours[entry]] == home)
        sums[row] += total
