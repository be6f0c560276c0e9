import numpy as np
import pytest

from benchmarks.baselines import adjacency, best_clmnpt21, cklpu24, clmnpt21, cm23, cost, exact
from tests.graphs import clique, matrix, partition, path, planted, random_graph
from tests.oracles import by_edges, disagreements, truncated_pivot


def order_of(vertices, seed):
    return np.random.default_rng(seed).permutation(vertices)


def test_cost_counts_disagreements_whatever_the_repeats():
    edges, labels = random_graph(30, 0.3), np.arange(30) % 4
    noisy = np.concatenate([edges, edges[:, ::-1], [[3, 3]]])
    assert cost(adjacency(noisy, 30), labels) == disagreements(matrix(edges, 30), labels)


@pytest.mark.parametrize("budget", [0.55, 2.05, 1000])
def test_cklpu24_is_the_papers_truncated_pivot(budget):
    for seed in range(10):
        edges, order = random_graph(41, 0.25, seed), order_of(41, seed)
        similar, ranks = matrix(edges, 41), (np.argsort(order) + 1) / 41
        expected = truncated_pivot(ranks, similar.sum(axis=1), budget, by_edges(similar))
        assert partition(cklpu24(adjacency(edges, 41), order, budget)) == partition(expected)


def test_cm23_with_long_queues_is_plain_pivot():
    similar, order = adjacency(random_graph(50, 0.2), 50), order_of(50, 0)
    assert partition(cm23(similar, order, 50)) == partition(cklpu24(similar, order, np.inf))


def test_cm23_leaves_alone_a_vertex_whose_queue_holds_no_pivot():
    similar = adjacency(path(0, 1, 2, 3), 4)
    assert partition(cm23(similar, np.arange(4), 1)) == partition([0, 0, 1, 2])
    assert partition(cm23(similar, np.arange(4), 2)) == partition([0, 0, 1, 1])


def test_clmnpt21_cuts_a_bridge_between_cliques():
    similar = adjacency(np.concatenate([clique(0, 8), clique(8, 8), [[0, 8]]]), 17)
    assert partition(clmnpt21(similar, 0.3, 0.3)) == partition([0] * 8 + [1] * 8 + [2])


def test_clmnpt21_drops_an_agreeing_edge_between_light_vertices():
    similar = adjacency(np.array([[0, 1], *([end, leaf] for end in (0, 1) for leaf in range(2, 8))]), 8)
    assert partition(clmnpt21(similar, 0.1, 0.9)) == partition([0, 0, *range(1, 7)])
    assert partition(clmnpt21(similar, 0.1, 0.5)) == partition(range(8))


def test_clmnpt21_recovers_planted_clusters():
    edges, truth = planted(100, 2, 0.9)
    assert partition(best_clmnpt21(adjacency(edges, 100))) == partition(truth)


def test_the_pivot_baselines_stay_within_three_times_the_exact_optimum():
    for seed in range(4):
        similar = adjacency(planted(18, 3, 0.8, seed=seed)[0], 18)
        best = cost(similar, exact(similar))
        for baseline in (cklpu24, cm23):
            costs = [cost(similar, baseline(similar, order_of(18, trial), 25)) for trial in range(20)]
            assert best <= min(costs) <= np.mean(costs) <= 3 * best
