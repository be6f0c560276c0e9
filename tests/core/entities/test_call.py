import itertools

import numpy as np
import pandas
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from benchmarks.matching.generated import five_sources, ordinary
from benchmarks.matching.scores import caught, well_placed
from benchmarks.matching.searched import linked_neighbours
from corrclust_core import InputError, cluster, match

PAIRS = [(1, 2, 0.99), (2, 3, 0.98), (1, 3, 0.97), (3, 4, 0.6), (1, 4, 0.02), (4, 5, 0.99)]
ENTITIES = [{1, 2, 3}, {4, 5}]


def linked(rows):
    return pa.table(list(zip(*rows, strict=True)), ["src_source", "src", "dst_source", "dst", "score"])


def test_ids_keep_their_type_in_every_table():
    result = match(
        pandas.DataFrame(PAIRS, columns=["id_l", "id_r", "p"]), earlier=pa.table({"vertex": [1], "cluster": [7]})
    )
    assert result.to_sets() == ENTITIES
    assert result.to_arrow().schema == pa.schema(
        {"vertex": pa.int64(), "cluster": pa.int64(), "confidence": pa.float64()}
    )
    assert result.review["src"].type == result.changes["vertex"].type == pa.int64()
    assert match(iter(PAIRS)).to_sets() == ENTITIES


def test_the_order_of_rows_and_the_threads_change_nothing():
    table = ordinary(150, 0).table()
    shuffled = table.take(np.random.default_rng(0).permutation(len(table)))
    one, other = match(table, workers=1), match(shuffled, workers=2)
    assert one.to_arrow().sort_by("vertex") == other.to_arrow().sort_by("vertex") and one.review == other.review


@pytest.mark.parametrize("pairs", [[], [(1, 1, 0.9)], [(1, 2, 0.0)], [(1, 2, 1.0)]], ids=str)
def test_next_to_no_pairs_are_no_trouble(pairs):
    result = match(pairs)
    assert len(result.to_sets()) == len({end for pair in pairs for end in pair[:2]}) - (pairs == [(1, 2, 1.0)])
    assert ((result.confidence >= 0) & (result.confidence <= 1)).all()


def test_pairs_without_scores_count_as_certain():
    with pytest.warns(UserWarning, match="counts as certain"):
        assert match([(1, 2), (2, 3), (4, 5)]).to_sets() == ENTITIES


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 1000), st.sampled_from(["fast", "default"]))
def test_two_sources_without_duplicates_get_the_best_assignment(left, right, seed, effort):
    random = np.random.default_rng(seed)
    scores = random.random((left, right)) * (random.random((left, right)) < 0.6)
    rows = [("a", i, "b", j, scores[i, j]) for i, j in itertools.product(range(left), range(right))]
    result = match(linked(rows), one_per_source=True, threshold=0.3, resolution=0, effort=effort)
    weights = ((scores - 0.3) / 0.7).clip(0)
    found = [dict(entity) for entity in result.to_sets() if len(entity) > 1]
    assert all(len(entity) <= 2 for entity in result.to_sets()) and all(len(entity) == 2 for entity in found)
    best = weights[linear_sum_assignment(weights, maximize=True)].sum()
    assert sum(weights[entity["a"], entity["b"]] for entity in found) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("effort", ["none", "default"])
@pytest.mark.parametrize(("rule", "clean"), [(True, range(5)), (["0", "3"], (0, 3))])
def test_only_the_named_sources_are_kept_apart(rule, clean, effort):
    pairs = five_sources(150, 0)
    labels = pairs.matched(one_per_source=rule, effort=effort, threshold=0.02).labels
    most = [np.bincount(labels[pairs.sources == source]).max() for source in range(5)]
    assert [count == 1 for count in most] == [source in clean for source in range(5)]


@pytest.mark.parametrize("call", [cluster, match])
@pytest.mark.parametrize("effort", ["none", "default"])
def test_resolution_zero_joins_nothing_that_no_pair_connects(call, effort):
    table = pa.table({"src": np.arange(0, 200, 2), "dst": np.arange(1, 200, 2), "score": np.full(100, 0.9)})
    assert all(
        len({vertex // 2 for vertex in entity}) == 1 for entity in call(table, resolution=0, effort=effort).to_sets()
    )


def test_the_least_confident_records_are_the_misplaced_ones():
    result = (pairs := ordinary(600, 5)).matched(effort="fast")
    assert caught(result.confidence, well_placed(result.labels, pairs.entities)) > 0.6


def test_a_lone_pair_is_least_certain_at_the_threshold():
    sure = [(2 * i, 2 * i + 1, 0.999) for i in range(1, 4)]
    records = pa.table({"id": range(14)})
    low, below, above, high = (
        match([(0, 1, p), *sure], records=records).joined["confidence"][0].as_py() for p in (0.01, 0.49, 0.51, 0.999)
    )
    assert max(below, above) < min(low, high) - 0.1


def test_reviewing_the_list_mends_more_than_reviewing_any_pairs():
    pairs = five_sources(500, 2)
    review = pairs.matched(effort="fast").review.slice(0, 40).to_pylist()
    wrong = [(pairs.entities[r["src"]] == pairs.entities[r["dst"]]) != (r["decision"] == "together") for r in review]
    labels = pairs.matched(effort="fast").labels
    usual = np.mean(
        (labels[pairs.left] == labels[pairs.right]) != (pairs.entities[pairs.left] == pairs.entities[pairs.right])
    )
    assert np.mean(wrong) > 5 * usual


def test_the_doubts_are_not_spent_on_rivals_that_have_plainly_lost():
    pairs = linked_neighbours(1200, 3)
    doubts = pairs.matched(effort="fast").review.to_pylist()[2:100:3]
    wrong = [(pairs.entities[r["src"]] == pairs.entities[r["dst"]]) != (r["decision"] == "together") for r in doubts]
    assert np.mean(wrong) > 0.3


def test_records_come_back_whole_and_in_their_order():
    records = pandas.DataFrame(
        {"unique_id": [9, 5, 4, 3, 2, 1], "born": pandas.date_range("2000", periods=6), "tags": [["x"]] * 6}
    )
    joined = match(PAIRS, records=records).joined.to_pandas()
    assert joined.columns.tolist() == [*records, "cluster", "confidence"]
    assert joined["born"].tolist() == records["born"].tolist() and joined["cluster"].tolist() == [2, 1, 1, 0, 0, 0]


def test_each_source_has_its_own_table():
    pairs = linked([("crm", 1, "shop", 2, 0.99), ("crm", 2, "shop", 1, 0.01)])
    records = {
        "crm": pa.table({"id": [1, 2], "name": ["Ann", "Bo"]}),
        "shop": pa.table({"id": [1, 2, 3], "town": list("xyz")}),
    }
    joined = match(pairs, records=records).joined.to_pydict()
    assert (joined["source"], joined["name"]) == (["crm"] * 2 + ["shop"] * 3, ["Ann", "Bo", None, None, None])
    assert joined["cluster"][0] == joined["cluster"][3] and len(set(joined["cluster"])) == 4


def test_the_largest_overlap_keeps_an_earlier_id():
    earlier = pa.table({"vertex": [1, 2, 3, 4, 5, 6, 7, 8], "cluster": [40, 40, 10, 20, 20, 20, 20, 20]})
    result = match([*PAIRS, (6, 7, 0.99), (7, 8, 0.99), (6, 8, 0.99)], earlier=earlier)
    assert (new := result.to_dict()[4]) not in (10, 20, 40)
    assert result.to_dict() == {1: 40, 2: 40, 3: 40, 4: new, 5: new, 6: 20, 7: 20, 8: 20}
    events = {(row["change"], row["from"], row["to"]) for row in result.changes.to_pylist() if row["vertex"] is None}
    assert events == {("merged", 10, 40), ("split", 20, new)}
    assert not len(match(PAIRS, earlier=match(PAIRS)).changes)


@pytest.mark.parametrize(
    ("pairs", "options", "words"),
    [
        ([(1, 2, 1.5)], {}, "0 to 1"),
        (PAIRS, {"one_per_source": True}, "no sources"),
        (linked([("a", 1, "b", 1, 0.9)]), {"one_per_source": "c"}, "no pair has the source"),
        (PAIRS, {"records": pa.table({"id": [1, 2, 1]})}, "record 3.*record 1"),
        (PAIRS, {"earlier": pa.table({"vertex": [99], "cluster": [0]})}, "none of these records"),
    ],
)
def test_bad_input_is_refused(pairs, options, words):
    with pytest.raises(InputError, match=words):
        match(pairs, **options)


def test_sources_that_differ_only_in_spelling_get_a_note():
    assert (
        "spell them alike" in match(linked([("crm", 1, "shop", 1, 0.9), ("CRM", 2, "shop", 2, 0.9)])).summary.notes[0]
    )


def test_earlier_ids_may_have_become_floats():
    assert match(PAIRS, earlier=pa.table({"vertex": [1], "cluster": ["7.0"]})).to_dict()[2] == 7
