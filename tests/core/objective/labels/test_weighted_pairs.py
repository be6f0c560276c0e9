import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corrclust_core.graphs.graph import from_edges
from corrclust_core.objective.calibration.listing import Listing
from corrclust_core.objective.labels.belief import Belief
from corrclust_core.objective.labels.pairs import WeightedPairs, together
from corrclust_core.objective.labels.sample import Sample
from corrclust_core.objective.prices import NO_SIDES

NO_LABELS = np.empty((0, 4), np.int32)


def random_graph(count, edges, random):
    ends = np.unique(np.sort(random.integers(count, size=(edges, 2)), axis=1), axis=0)
    ends = ends[ends[:, 0] < ends[:, 1]]
    return from_edges(count, *ends.T, random.normal(size=len(ends)).astype(np.float32)), ends


@given(st.integers(0, 1000), st.integers(1, 12))
def test_few_pairs_are_all_taken_and_weigh_their_share_in_the_core(seed, core):
    random = np.random.default_rng(seed)
    (graph, listed), trials = random_graph(12, 20, random), random.integers(5, size=(3, 12), dtype=np.int32)
    judged = np.array([[11, 0, 1, 1], [9, 10, 0, 0]], np.int32)
    found = WeightedPairs.of(Listing(graph, NO_SIDES, core, core), trials, judged, random)
    wanted = {
        (one, other): ((one < core) + (other < core)) / 2
        for one, other in itertools.combinations(range(12), 2)
        if (one, other) in {(0, 11), (9, 10)}
        or (one < core and ([one, other] in listed.tolist() or (trials[:, one] == trials[:, other]).any()))
    }
    assert dict(zip(map(tuple, found.ends.tolist()), found.weights, strict=True)) == pytest.approx(wanted)
    assert found.ends[found.labelled].tolist() == [[0, 11], [9, 10]]


def test_many_pairs_are_sampled_so_that_their_weights_still_count_them():
    random = np.random.default_rng(0)
    graph, listed = random_graph(5000, 40_000, random)
    trials = np.array([random.integers(count, size=5000) for count in (2, 50, 2000)], np.int32)
    found = WeightedPairs.of(Listing(graph, NO_SIDES, 5000, 5000), trials, NO_LABELS, random)
    inside = [sizes @ (sizes - 1) / 2 for sizes in map(np.bincount, trials)]
    assert len(found.ends) < 13_000 and found.weights @ together(trials, found.ends) == pytest.approx(inside, rel=0.05)
    assert found.weights @ ~np.isnan(found.odds) == pytest.approx(len(listed), rel=0.05)


def test_the_draws_follow_the_exact_posterior_where_no_label_shows_an_error():
    belief, grid = Belief(np.ones((30, 1), np.float32), np.array([2.0]), np.array([3.0])), np.linspace(-10, 20, 3001)
    chances = 1 / (1 + np.exp(-grid))
    exact = np.average(1 - chances, weights=chances**30 * np.exp(-((grid - 2) ** 2) / 18))
    draws = [belief.drawn(np.arange(30), np.ones(30, bool), np.random.default_rng(seed)) for seed in range(10)]
    assert 1 - np.mean(draws) == pytest.approx(exact, rel=0.2)


def test_a_large_job_is_sampled_with_the_whole_rows_around_its_core_and_its_labels():
    graph, listed = random_graph(200_000, 500_000, np.random.default_rng(0))
    judged = np.array([[*listed[-1], 1, 0]], np.int32)
    sample = Sample.whole(graph, NO_SIDES, None).reduced(judged)
    odds, core = sample.listing.odds, sample.listing.core
    assert 200 < core < 50_000 and sample.members[sample.among(judged)[0, :2]].tolist() == listed[-1].tolist()
    assert sample.has_row[odds.neighbours[: odds.offsets[core]]].all()
    assert (np.diff(odds.offsets) == np.diff(graph.offsets)[sample.members])[sample.has_row].all()
