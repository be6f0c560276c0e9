from pathlib import Path

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score, pair_confusion_matrix

from corrclust_core.jobs.evaluation.agreement import agreement
from tests.graphs import text
from tests.pipelines.outputs import clusters, figures

SCORES = ("precision", "recall", "f1", "adjusted_rand_index")
B_CUBED = ("b_cubed_precision", "b_cubed_recall", "b_cubed_f1")


def by_scikit_learn(true, found):
    (_, false), (missed, right) = pair_confusion_matrix(true, found)
    f1 = 2 * right / (2 * right + false + missed)
    return pytest.approx([right / (right + false), right / (right + missed), f1, adjusted_rand_score(true, found)])


def write_clusters(labels):
    Path("found.csv").write_text("vertex,cluster\n" + "".join(f"{v},{c}\n" for v, c in enumerate(labels)))


@pytest.fixture
def scores(corrclust):
    """Scores the clusters {0, 1, 2}, {3, 4} and {5} against a truth."""
    Path("log.csv").write_text("0,1\n1,2\n3,4\n4,5\n")
    write_clusters([0, 0, 0, 1, 1, 2])

    def run(truth, prefix="", expect=0):
        Path("truth.csv").write_text(truth)
        outcome = corrclust(
            f"evaluate log.csv --clusters found.csv --truth {prefix}truth.csv --summary s.json", expect=expect
        )
        return outcome.err if expect else [figures("s.json")[name] for name in SCORES]

    return run


@pytest.mark.parametrize(("vertices", "true_clusters"), [(50, 4), (500, 200), (200_000, 2)])
def test_agreement_is_that_of_scikit_learn(vertices, true_clusters):
    random = np.random.default_rng(0)
    true = random.integers(true_clusters, size=vertices)
    found, order = np.where(random.random(vertices) < 0.7, true, 0), random.permutation(vertices)
    result = agreement(text(order), text(found[order]), text(range(vertices)), text(true))
    assert [getattr(result, name) for name in SCORES] == by_scikit_learn(true, found)


@given(st.lists(st.tuples(st.none() | st.integers(0, 4), st.none() | st.integers(0, 4)), min_size=1, max_size=20))
def test_b_cubed_is_the_mean_over_the_vertices_that_the_truth_covers(homes):
    homes = [*homes, (0, 0)]
    found, true = ({v: home[side] for v, home in enumerate(homes) if home[side] is not None} for side in (0, 1))
    shares = []
    for vertex in true:
        cluster = {other for other in true if other == vertex or found.get(other, -1) == found.get(vertex, -2)}
        entity = {other for other in true if true[other] == true[vertex]}
        shares.append([len(cluster & entity) / len(cluster), len(cluster & entity) / len(entity)])
    precision, recall = np.mean(shares, axis=0)
    result = agreement(*(text(list(column)) for each in (found, true) for column in (each, each.values())))
    assert [getattr(result, name) for name in B_CUBED] == pytest.approx(
        [precision, recall, 2 / (1 / precision + 1 / recall)]
    )


def test_the_summary_has_b_cubed(scores):
    scores("vertex,cluster\n0,1\n1,1\n2,2\n3,2\n4,2\n5,0\n")
    assert [figures("s.json")[name] for name in B_CUBED] == pytest.approx([7 / 9] * 3)


def test_all_singletons_agree_with_themselves():
    ids = text(range(5))
    assert [getattr(agreement(ids, ids, ids, ids), name) for name in SCORES] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("prefix", "truth"),
    [
        ("", "vertex,cluster\n0,1\n1,1\n2,2\n3,2\n4,2\n5,0\n"),
        ("", "0 a\n1 a\n2 b\n3 b\n4 b\n5 c\n"),
        ("labels:", "0,1\n1,1\n2,2\n3,2\n4,2\n5,0\n"),
        ("", "id1,id2\n0,1\n2,3\n3,4\n"),
        ("", "0|1\n2|3\n2|4\n3|4\n"),
        ("pairs:", "0,1\n2,3\n3,4\n"),
    ],
)
def test_labels_and_pairs_of_one_truth_score_alike(scores, prefix, truth):
    assert scores(truth, prefix) == by_scikit_learn([0, 0, 1, 1, 1, 2], [0, 0, 0, 1, 1, 2])


def judged(header, yes="yes", no="no"):
    return f"{header}\n0,1,{yes}\n1,2,{no}\n2,3,{yes}\n3,4,{yes}\n4,5,{no}\n0,5,\n"


@pytest.mark.parametrize(
    ("prefix", "truth"),
    [
        ("", judged("src,dst,label")),
        ("pairs:", judged("src,dst,label", "1", "0")),
        ("", judged("id1,id2,Is Match", "TRUE", "FALSE")),
        ("", judged("id1,id2,is_duplicate", "1.0", "-1.0")),
        ("", judged("left,right,same_entity", "Y", " n")),
        ("", judged("rec_id_l,rec_id_r,label", "positive", "negative")),
        ("", judged("unique_id_l,unique_id_r,clerical_match_score", "0.9", "0.2")),
        ("", "src,dst,score\n0,1,0.2\n2,3,1\n3,4,0\n"),
    ],
)
def test_only_the_pairs_that_say_yes_are_true(scores, prefix, truth):
    assert scores(truth, prefix) == by_scikit_learn([0, 0, 1, 1, 1, 2], [0, 0, 0, 1, 1, 2])


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (judged("src,dst,gold"), 'the column "gold" seems to say which pairs are true. If it does, name it label'),
        (judged("src,dst,sign", "1", "-1"), 'the column "sign" seems to say'),
        (judged("src,dst,label", no="nope"), 'line 3: the label is "nope"; expected yes, no or nothing'),
        (judged("src,dst,label", "", "?"), "none with a verdict"),
        ("ltable,rtable,label\n0,1,1\n2,3,0\n", "name them src and dst"),
    ],
)
def test_verdicts_that_cannot_be_read_stop_the_run(scores, truth, message):
    assert message in scores(truth, expect=2)


def test_two_classes_of_vertices_are_not_verdicts(scores):
    assert scores("id,name,label\n0,a,1\n1,b,1\n2,c,0\n") == by_scikit_learn([1, 1, 0], [0, 0, 0])


def test_a_no_that_the_yeses_connect_is_warned_of(corrclust, scores):
    assert scores("src,dst,label\n0,1,yes\n1,2,yes\n0,2,no\n3,4,yes\n") == [1, 1, 1, 1]
    warning = corrclust("evaluate log.csv --clusters found.csv --truth truth.csv").err
    assert 'connect 1 of those labelled no, such as "0" and "2"' in warning


def test_a_truth_that_could_be_either_is_refused_with_both_spellings(scores):
    assert "--truth labels:truth.csv or --truth pairs:truth.csv" in scores("0,1\n2,3\n3,4\n", expect=2)


def test_only_labelled_vertices_are_scored_and_unclustered_ones_are_alone(scores):
    assert scores("vertex,cluster\n0,a\n1,a\n2,b\n9,b\n") == by_scikit_learn([0, 0, 1, 1], [0, 0, 0, 1])


def test_the_cost_is_given_by_kind_and_unclustered_vertices_share_no_cluster(corrclust):
    Path("log.csv").write_text("0,1\n1,2\n2,3\n3,4\n")
    write_clusters([0, 0, 0])
    corrclust("evaluate log.csv --clusters found.csv --summary s.json")
    expected = {"cost": 3, "similar_apart": 2, "dissimilar_together": 1, "unclustered_vertices": 2, "clusters": 3}
    assert {name: figures("s.json")[name] for name in expected} == expected


def test_a_truth_about_other_vertices_is_refused(scores):
    assert "truth.csv: it names no vertex" in scores("vertex,cluster\nx,1\ny,1\n", expect=2)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_the_truth_that_generate_writes_needs_no_prefix(corrclust, suffix):
    corrclust(f"generate -o log.csv --truth truth.{suffix} --vertices 40 --clusters 4")
    corrclust("generate -o log.csv --truth same.csv --vertices 40 --clusters 4")
    true = np.array(list(clusters("same.csv").values()))
    write_clusters(true // 2)
    corrclust(f"evaluate log.csv --clusters found.csv --truth truth.{suffix} --summary s.json")
    assert [figures("s.json")[name] for name in SCORES] == by_scikit_learn(true, true // 2)


def test_coras_true_pairs_need_no_prefix(corrclust, shared_data):
    path = shared_data / "entities" / "cora_gt.csv"
    true = np.arange(1295)
    for members in networkx.connected_components(networkx.read_edgelist(path, delimiter="|", nodetype=int)):
        true[list(members)] = min(members)
    write_clusters(np.arange(1295) // 10)
    corrclust("evaluate", path, "--clusters found.csv --summary s.json --truth", path)
    assert [figures("s.json")[name] for name in SCORES] == by_scikit_learn(true, np.arange(1295) // 10)


def test_beta_is_exact_on_a_small_graph(corrclust, scores):
    out = corrclust("evaluate log.csv --clusters found.csv --predictor clusters:found.csv --summary s.json").out
    assert "1 (exact)" in out.splitlines()[-1]
    write_clusters([0] * 6)
    corrclust("evaluate log.csv --clusters found.csv --predictor clusters:found.csv --summary s.json")
    summary = figures("s.json")
    assert (summary["optimum_at_least"], summary["beta_at_most"], summary["beta_is_exact"]) == (2, 5.5, True)


def test_on_a_large_graph_beta_is_a_range_and_sampling_is_declared(corrclust):
    corrclust("generate -o log.csv --truth truth.csv --vertices 4200 --clusters 1000 --inside 0.8 --noise 1")
    out = corrclust("evaluate log.csv --clusters truth.csv --predictor spectral --summary s.json").out
    summary = figures("s.json")
    assert "unlisted pairs are estimated" in out
    assert summary["predictor_cost_error"] > 0
    assert summary["optimum_at_most"] <= summary["cost"]
    assert 1 < summary["beta_at_least"] < summary["beta_at_most"]
    cost, error = summary["predictor_cost"], summary["predictor_cost_error"]
    widest = [(cost - error) / summary["optimum_at_most"], (cost + error) / summary["optimum_at_least"]]
    assert [summary["beta_at_least"], summary["beta_at_most"]] == pytest.approx(widest, abs=1e-5)


def test_beta_is_reported_only_when_asked_for(corrclust, scores):
    assert "beta" not in corrclust("evaluate log.csv --clusters found.csv").out
