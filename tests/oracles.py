"""The paper's offline algorithms and the cost, written plainly on dense matrices.

They share no code with the product.
"""

import numpy as np
import scipy.linalg


def disagreements(similar, labels, dissimilar=None, resolution=1):
    labels = np.asarray(labels)
    together = (labels[:, None] == labels) & ~np.eye(len(labels), dtype=bool)
    dissimilar = np.zeros_like(similar) if dissimilar is None else dissimilar
    unlisted = (similar == 0) & (dissimilar == 0)
    return (similar[~together].sum() + dissimilar[together].sum() + resolution * unlisted[together].sum()) / 2


def partitions(count):
    """Every clustering of so many vertices."""
    found = [[]]
    for _ in range(count):
        found = [[*labels, label] for labels in found for label in range(max(labels, default=-1) + 2)]
    return np.array(found)


def coin(one, other):
    """The join coin of two fingerprints, in Python's own integers."""

    def mix(value):
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
        return value ^ value >> 31

    return (mix((mix(one * other % 2**64) + 0x9E3779B97F4A7C15) % 2**64) >> 11) / 2**53


def by_edges(similar):
    return lambda u, v: bool(similar[u, v])


def by_coins(similar, distances, fingerprints):
    def joins(u, v):
        distance = float(distances[u, v])
        if similar[u, v]:
            distance = 0 if distance < 0.19 else 1 if distance > 0.5095 else ((distance - 0.19) / (0.5095 - 0.19)) ** 2
        return coin(int(fingerprints[u]), int(fingerprints[v])) >= distance

    return joins


def truncated_pivot(ranks, degrees, budget, joins):
    """TruncatedPivot or TruncatedPivotWithPred, by what `joins` is."""
    order = sorted(range(len(ranks)), key=lambda v: ranks[v])
    threshold = [budget / degree if degree else np.inf for degree in degrees]
    unclustered = [v for v in order if ranks[v] < threshold[v]]
    uninteresting = [v for v in order if ranks[v] >= threshold[v]]
    labels, pivots = list(range(len(ranks))), []
    while unclustered:
        pivot, *rest = unclustered
        pivots.append(pivot)
        unclustered = []
        for v in rest:
            if joins(pivot, v):
                labels[v] = pivot
            else:
                unclustered.append(v)
    for u in uninteresting:
        labels[u] = next((v for v in pivots if ranks[v] < threshold[u] and joins(v, u)), u)
    return labels


def spectral_range(approximate, exact):
    """The least and greatest generalised eigenvalue of two connected graphs' Laplacians."""
    grounded = [(np.diag(weights.sum(axis=1)) - weights)[1:, 1:] for weights in (approximate, exact)]
    values = scipy.linalg.eigh(*grounded, eigvals_only=True)
    return values[0], values[-1]


def queue_pivot(ranks, length, joins):
    """Algorithm Cluster, on queues of the `length` lowest-rank vertices that each is joined to, itself included."""
    order = sorted(range(len(ranks)), key=lambda v: ranks[v])
    labels, pivots = list(range(len(ranks))), set()
    for u in order:
        queue = [v for v in order if v == u or joins(v, u)][:length]
        labels[u] = next((v for v in queue if v in pivots or v == u), u)
        if labels[u] == u and u in queue:
            pivots.add(u)
    return labels


def counter_pivot(ranks, length, joins):
    """CM-Pivot or PairwiseDiss2, by what `joins` is."""
    labels, counters, unclustered = list(range(len(ranks))), [0] * len(ranks), set(range(len(ranks)))
    for w in sorted(unclustered, key=lambda v: ranks[v]):
        is_pivot = w in unclustered
        unclustered.discard(w)
        for v in [v for v in unclustered if joins(w, v)]:
            counters[v] += 1
            if is_pivot:
                labels[v] = w
            if is_pivot or counters[v] == length:
                unclustered.remove(v)
    return labels
