import numpy as np
import pytest

from benchmarks import peers, shapes

SMALL = {
    "star": shapes.star(6),
    "hubs": shapes.star(10, 2),
    "signed-star": shapes.signed_star(9),
    "path": shapes.path(7),
    "grid": shapes.grid(8),
    "cliques": shapes.cliques(6, 3),
    "signed-clique": shapes.signed_clique(18),
    "signed-path": shapes.SHAPES["signed-path"](7),
}


def partitions(count):
    if count == 1:
        return [[0]]
    return [[*labels, label] for labels in partitions(count - 1) for label in range(max(labels) + 2)]


@pytest.mark.parametrize("name", SMALL)
def test_a_shapes_stated_optimum_is_the_least_cost_of_all_clusterings(name):
    rows, optimum = SMALL[name]
    assert optimum == min(peers.disagreements(rows, np.array(each)) for each in partitions(rows[:, :2].max() + 1))


@pytest.mark.parametrize("name", shapes.SHAPES)
def test_a_shape_has_as_many_distinct_edges_as_were_asked_for(name):
    ends = np.sort(shapes.SHAPES[name](20_000).rows[:, :2])
    assert len(np.unique(ends, axis=0)) == len(ends) == pytest.approx(20_000, rel=0.02)
