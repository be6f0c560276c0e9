from collections import Counter

import numpy as np
import pytest

from corrclust_core.base.threads import Threads
from corrclust_core.sketch.netting import EdgeCounter


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("scored", [False, True])
def test_counts_are_exact_through_spells_of_churn_and_of_growth(threads, scored):
    random, counter = np.random.default_rng(0), EdgeCounter(scored, 250, Threads(threads))
    counts, sums = Counter(), Counter()
    for vertices in [6] * 9 + [500] * 9 + [6] * 20:
        src, dst = random.integers(vertices, size=(2, 100), dtype=np.int32)
        delta = random.integers(-1, 2, 100, dtype=np.int8)
        scores = scored * delta * random.integers(9, size=100)
        counter.add(src, dst, delta, scores)
        for one, other, change, score in zip(src.tolist(), dst.tolist(), delta.tolist(), scores.tolist(), strict=True):
            counts[min(one, other), max(one, other)] += change
            sums[min(one, other), max(one, other)] += score
    edges, alive = counter.net(), sorted(pair for pair in counts if counts[pair] or sums[pair])
    assert list(zip(*edges.ends(), strict=True)) == alive
    assert edges.counts.tolist() == [counts[pair] for pair in alive]
    assert edges.scores.tolist() == [sums[pair] for pair in alive if scored]
