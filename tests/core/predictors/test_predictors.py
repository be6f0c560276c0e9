import numpy as np
import pytest

from corrclust_core import InputError, cluster
from corrclust_core.predictors.embeddings import cosine_distances, nearby_groups
from tests.graphs import clique, labels_of, partition, planted

EDGES, TRUTH = planted(200, 4, 0.9)


def predicted(predictor, edges=EDGES):
    return cluster(edges, effort="none", predictor=predictor)


def test_an_earlier_clustering_predicts(tmp_path):
    (tmp_path / "old.csv").write_text("vertex,cluster\n" + "".join(f"{v},c{c}\n" for v, c in enumerate(TRUTH)))
    assert partition(labels_of(predicted(f"clusters:{tmp_path}/old.csv"))) == partition(TRUTH)


def test_embeddings_predict(tmp_path):
    np.savetxt(tmp_path / "vectors.txt", np.column_stack([range(200), 3 * np.eye(4)[TRUTH]]), fmt="%d")
    assert partition(labels_of(predicted(f"embeddings:{tmp_path}/vectors.txt"))) == partition(TRUTH)


@pytest.mark.parametrize("kind", ["clusters", "embeddings"])
def test_unknown_vertices_follow_their_edges(tmp_path, kind):
    (tmp_path / "known.csv").write_text("0,1\n1,1\n99,1\n")
    summary = predicted(f"{kind}:{tmp_path}/known.csv", np.concatenate([clique(0, 5), clique(5, 5)])).summary
    assert summary.candidates["pivot+predictor"] == 0
    assert "does not know 8 of the 10 vertices" in summary.notes[0]


def test_the_spectral_predictor_beats_plain_pivot_on_planted_graphs():
    edges, _ = planted(600, 2, 0.95)
    costs = [cluster(edges, effort="none", predictor="spectral", seed=seed).summary.candidates for seed in range(5)]
    assert np.mean([cost["pivot+predictor"] / cost["pivot"] for cost in costs]) < 0.6


def test_cosine_distance_is_clipped():
    distances = cosine_distances(np.array([[2, 0], [-1, 0], [1, 1], [0, 0]], np.float32))
    found = distances(np.zeros(4, np.int32), np.arange(4, dtype=np.int32))
    assert found == pytest.approx([0, 1, 1 - 0.5**0.5, np.nan], nan_ok=True)


def test_at_scale_near_vectors_are_candidates_and_groups_stay_small():
    random = np.random.default_rng(0)
    # Twins stand far apart, or groups of consecutive rows would pass.
    vectors = np.tile(random.standard_normal((5000, 32)), (2, 1)) + 0.02 * random.standard_normal((10_000, 32))
    vectors[:1000] = 1
    groups = nearby_groups(vectors.astype(np.float32), np.arange(10_000, dtype=np.int32), 0)
    assert np.mean(groups[1000:5000] == groups[6000:]) > 0.85
    assert np.bincount(groups).max() <= 256


def test_a_function_that_returns_the_wrong_shape_is_named():
    with pytest.raises(InputError, match="expected one number each"):
        predicted(lambda u, v: 0.5)
