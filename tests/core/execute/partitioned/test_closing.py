import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit, logit

from benchmarks.matching.generated import five_sources, ordinary
from corrclust_core import InputError, cluster, match
from tests.graphs import clique

MEMORY = 0.4015


def agreement(one, other):
    """The share of records whose cluster is the same set in both."""
    _, both, counts = np.unique(one << 32 | other, return_inverse=True, return_counts=True)
    return np.mean((counts[both] == np.bincount(one)[one]) & (counts[both] == np.bincount(other)[other]))


@pytest.mark.parametrize(("maker", "shift"), [(ordinary, 0), (ordinary, 7), (ordinary, -9), (five_sources, 0)])
def test_parts_choose_the_settings_and_entities_of_one_piece(maker, shift):
    pairs = maker(1500, 0)
    table = pairs.table().set_column(2, "match_probability", [expit(logit(pairs.scores) + shift)])
    options = {"one_per_source": pairs.sources is not None, "effort": "fast"}
    whole, found = match(table, **options), match(table, memory=MEMORY, **options)
    assert found.summary.parts > 2 and found.vertices == whole.vertices
    assert abs(logit(found.summary.threshold) - logit(whole.summary.threshold)) < 1.5
    assert agreement(found.labels, whole.labels) > 0.9
    assert np.abs(found.confidence - whole.confidence).mean() < 0.02
    if found.sources is not None:
        assert len(set(zip(found.labels, found.sources.to_pylist(), strict=True))) == len(found.labels)


def test_with_given_settings_the_cost_is_a_recount_and_the_review_that_of_one_piece():
    pairs, options = ordinary(1500, 1), {"threshold": 0.5, "resolution": 0.3}
    whole, found = match(pairs.table(), **options), match(pairs.table(), memory=MEMORY, **options)
    labels, strengths = np.full(len(pairs.entities), -1), 2 * pairs.scores - 1
    labels[found.vertices], sizes = found.labels, np.bincount(found.labels)
    together = labels[pairs.left] == labels[pairs.right]
    unlisted = sizes @ (sizes - 1) / 2 - together.sum()
    counted = np.maximum(np.where(together, -strengths, strengths), 0).sum() + 0.3 * unlisted
    summary = found.summary
    assert summary.parts > 2 and summary.cost == pytest.approx(counted, rel=1e-4)
    # The bound loses the conflicts that cross between parts, and there are seven parts.
    assert 0.85 * summary.cost < summary.lower_bound <= whole.summary.cost + 1e-3 < 1.005 * summary.cost
    # Every third row is a doubt. The others are drawn at random, from a sample that depends on the memory.
    ours, theirs = ({tuple(row.values()) for row in result.review.to_pylist()[2:150:3]} for result in (found, whole))
    assert len(ours & theirs) >= 40


def test_labels_hold_and_move_the_threshold_and_records_come_back():
    pairs = ordinary(1500, 2)
    near = np.argsort(np.abs(pairs.scores - 0.6))[:25]
    labels = pa.table({"src": pairs.left[near], "dst": pairs.right[near], "label": ["no"] * 25})
    whole, found = pairs.matched(labels=labels), pairs.matched(labels=labels, memory=0.404)
    assert found.summary.parts > 1 and found.summary.threshold == pytest.approx(whole.summary.threshold, abs=0.01)
    assert found.summary.threshold > 0.6
    assert (found.labels[pairs.left[near]] != found.labels[pairs.right[near]]).all()
    assert len(found.joined) == len(pairs.entities) and agreement(found.labels, whole.labels) > 0.9


def test_cluster_takes_the_same_settings_and_gives_no_confidence():
    table, options = ordinary(1500, 0).table(), {"memory": MEMORY, "effort": "fast"}
    plain, full = cluster(table, match=True, threshold=None, **options), match(table, **options)
    assert plain.summary.parts > 2 and plain.to_arrow() == full.to_arrow().drop_columns("confidence")


def test_what_parts_cannot_do_is_refused_with_a_remedy():
    table = five_sources(1500, 0).table()
    with pytest.raises(InputError, match='no pair has the source "six"'):
        match(table, memory=MEMORY, one_per_source=["six"])
    with pytest.raises(InputError, match=r"vertices with --earlier, even in parts\. The least that would do is"):
        match(ordinary(3000, 0).table(), memory=MEMORY, earlier=pa.table({"vertex": [1], "cluster": [1]}))
    huge = pa.table([*clique(0, 200).T, np.full(19_900, 0.99)], ["src", "dst", "score"])
    with pytest.raises(InputError, match=r"an entity of 200 records does not fit in a part\. Use --memory 0\.42 "):
        match(huge, memory=MEMORY)
    assert match(huge, memory=0.42).summary.clusters == 1


def test_the_review_list_names_sources_though_a_part_has_only_one():
    pairs = ordinary(1500, 1).table()
    sources = pa.array(["b"] + ["a"] * (len(pairs) - 1))
    pairs = pairs.append_column("src_source", sources).append_column("dst_source", sources)
    found = match(pairs, memory=MEMORY, threshold=0.5, effort="fast")
    assert found.summary.parts > 2 and found.review.column_names[:4] == ["src_source", "src", "dst_source", "dst"]
    assert found.review["src_source"].null_count == found.review["dst_source"].null_count == 0
