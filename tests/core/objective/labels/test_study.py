"""What labels do to a run, judged against the true entities."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.matching.generated import Pairs, five_sources, lone_pairs, ordinary
from benchmarks.matching.labelled import LABELLED
from benchmarks.matching.scores import calibration_error, pairwise_f1, well_placed
from benchmarks.matching.searched import linked_neighbours, noisy_neighbours
from benchmarks.matching.steward import Steward
from corrclust_core import LiveClustering, match

pytestmark = pytest.mark.filterwarnings("ignore:.*(No gap|rough guide|There was room)")


def overrated(count=1200):
    """Lone pairs, of which those below 0.9 are false. Nothing in the graph shows that."""
    pairs = lone_pairs(count, 0)
    entities = np.arange(len(pairs.entities))
    entities[pairs.right] -= pairs.scores > 0.9
    return replace(pairs, entities=entities)


def f1(result, pairs):
    return pairwise_f1(result.labels, pairs.entities)


def error(result, pairs):
    return calibration_error(result.confidence, well_placed(result.labels, pairs.entities))


def wrong(result, pairs):
    joined, true = (each[pairs.left] == each[pairs.right] for each in (result.labels, pairs.entities))
    return joined != true


@pytest.mark.parametrize("options", [{}, {"memory": 0.405}], ids=["whole", "parts"])
def test_one_round_of_the_list_finds_a_threshold_that_the_graph_cannot_show(options):
    steward = Steward.of(pairs := overrated(2000))
    before, after = steward.rounds(1, **options)
    assert (after.summary.parts > 1) == bool(options)
    assert (
        f1(before, pairs) < 0.8
        and f1(after, pairs) > 0.9
        and "labels moved it from 0.5" in after.summary.reasons["threshold"]
    )
    assert before.summary.accuracy is None and after.summary.accuracy["labels"] == 34 and all(steward.covered(after))
    assert error(after, pairs) < error(before, pairs)


def test_the_list_serves_without_its_column_decision_too():
    steward = Steward.of(pairs := overrated())
    labels = steward.answered(pairs.matched().review.slice(0, 50)).select(["src", "dst", "label"])
    assert f1(pairs.matched(labels=labels), pairs) > 0.9


def test_a_given_threshold_or_settings_stand_and_still_get_their_accuracy():
    steward = Steward.of(pairs := overrated())
    first = pairs.matched()
    labels = steward.answered(first.review.slice(0, 50))
    for fixed in ({"threshold": 0.5}, {"settings": first.summary}):
        result = pairs.matched(labels=labels, **fixed)
        assert result.summary.threshold == 0.5 and all(steward.covered(result)) and result.summary.accuracy


def test_the_settings_that_labels_chose_repeat_the_run():
    steward = Steward.of(pairs := overrated())
    labels = steward.answered(pairs.matched().review.slice(0, 50))
    first = pairs.matched(labels=labels)
    assert (pairs.matched(labels=labels, settings=first.summary).labels == first.labels).all()
    assert pairs.matched(labels=labels, workers=1).summary.accuracy == first.summary.accuracy


@pytest.mark.parametrize("count", [3, 50])
@pytest.mark.parametrize("make", [noisy_neighbours, linked_neighbours])
def test_complaints_mend_their_pairs_and_move_nothing(make, count):
    steward = Steward.of(pairs := make(800, 1))
    before = pairs.matched(effort="fast")
    false_links = wrong(before, pairs) & (pairs.entities[pairs.left] != pairs.entities[pairs.right])
    after = pairs.matched(labels=steward.picked(0, false_links, count), effort="fast")
    assert after.summary.settings == before.summary.settings and after.summary.accuracy is None
    assert f1(after, pairs) > f1(before, pairs) and any(
        "too one-sided to be a sample" in note for note in after.summary.notes
    )


def test_complaints_beside_a_random_sample_do_no_harm():
    steward = Steward.of(pairs := five_sources(1500, 1))
    before = pairs.matched(effort="fast")
    labels = [steward.picked(0, wrong(before, pairs), 30), steward.picked(1, count=20)]
    after = pairs.matched(labels=labels, effort="fast")
    assert f1(after, pairs) > f1(before, pairs) and after.summary.accuracy["labels"] == 20


def test_a_list_of_known_matches_is_not_taken_for_a_sample():
    steward = Steward.of(pairs := linked_neighbours(800, 1))
    known = steward.picked(0, pairs.entities[pairs.left] == pairs.entities[pairs.right], 200)
    before, after = pairs.matched(effort="fast"), pairs.matched(labels=known, effort="fast")
    assert after.summary.settings == before.summary.settings and after.summary.accuracy is None


def test_the_rows_that_were_picked_for_doubt_alone_say_nothing_of_the_threshold():
    """They are all that the lists of earlier releases had."""
    steward = Steward.of(pairs := linked_neighbours(800, 1))
    before = pairs.matched(effort="fast")
    after = pairs.matched(labels=steward.answered(before.review.take(np.arange(2, 200, 3))), effort="fast")
    assert after.summary.settings == before.summary.settings and after.summary.accuracy is None
    assert any("picked for being doubtful" in note for note in after.summary.notes)


def test_no_pair_is_asked_about_twice_even_if_the_answer_was_unsure():
    pairs = ordinary(150, 0)
    first = pairs.matched().review
    labels = first.drop_columns("label").append_column("label", pa.array(["unsure"] * len(first)))
    asked = [
        {frozenset((row["src"], row["dst"])) for row in review.to_pylist()}
        for review in (first, pairs.matched(labels=labels).review)
    ]
    assert len(asked[0]) == len(first) == 200 and asked[1] and asked[0].isdisjoint(asked[1])


def test_a_verdict_makes_its_records_sure():
    pairs = lone_pairs(300, 0)
    nearest = np.argsort(np.abs(pairs.scores - 0.5))[:2]
    ends = np.append(pairs.left[nearest], pairs.right[nearest])
    labels = pa.table({"src": ends[:2], "dst": ends[2:], "label": ["yes", "no"]})
    assert pairs.matched().confidence[ends].max() < 0.65 and pairs.matched(labels=labels).confidence[ends].min() > 0.85


def test_the_run_says_where_the_confidence_is_rough_until_labels_have_fitted_it():
    """Each record has five partners in the other source, whose scores hardly differ."""
    random, left = np.random.default_rng(0), np.repeat(np.arange(400), 5)
    right = 400 + (left + np.tile(np.arange(5), 400)) % 400
    scores = random.normal(0.7, 0.05, len(left)) + 0.05 * (right == left + 400)
    pairs = Pairs(left, right, scores, np.arange(800) % 400, np.arange(800) // 400)
    before, after = Steward.of(pairs).rounds(1, effort="fast")
    assert any("rough guide" in warning for warning in before.summary.warnings) and not after.summary.warnings
    assert not ordinary(300, 0).matched().summary.warnings


def test_a_threshold_that_labels_chose_stands_while_the_graph_grows():
    steward = Steward.of(pairs := overrated())
    labels = steward.answered(pairs.matched().review.slice(0, 50))
    live, table, thresholds = LiveClustering(match=True, labels=labels), pairs.table(), []
    live.add(table)
    for batch in range(3):
        thresholds.append(live.clustering().summary.threshold)
        more = lone_pairs(1500 * 2**batch, batch + 1)
        live.add(replace(more, left=more.left + 10**5 * (batch + 1), right=more.right + 10**5 * (batch + 1)).table())
        assert live.clustering().summary.accuracy
    assert thresholds[0] > 0.8 and set(thresholds) == {live.clustering().summary.threshold}


@pytest.mark.parametrize("rows", [[(1, 2, 0.9)], [(1, 1, 0.9), (2, 2, 0.9)], [(1, 2, 1.0), (3, 4, 1.0)]])
@pytest.mark.parametrize("label", ["yes", "no"])
def test_the_smallest_jobs_take_labels(rows, label):
    result = match(rows, labels=pa.table({"src": [1, 1], "dst": [2, 1], "label": [label, "yes"]}))
    assert (result.to_dict()[1] == result.to_dict()[2]) == (label == "yes") and np.isfinite(result.confidence).all()


def test_on_invented_matchers_labels_never_hurt_and_the_intervals_hold():
    covered = []
    for seed, make in enumerate([ordinary, five_sources, lone_pairs, noisy_neighbours, linked_neighbours] * 2):
        steward = Steward.of(pairs := make(700, seed))
        before, *results = *steward.rounds(2, seed=seed), pairs.matched(labels=steward.picked(seed), seed=seed)
        assert min(f1(result, pairs) for result in results) > f1(before, pairs) - 0.01
        covered += [holds for result in results for holds in steward.covered(result)]
    assert len(covered) > 50 and np.mean(covered) >= 0.85


def test_on_real_similarities_labels_never_hurt_and_pass_the_best_tuned_peer(shared_data):
    gains, errors = [], []
    for labelled in (each for each in LABELLED if each.folder == "similarity"):
        steward = Steward(pairs := labelled.pairs(), labelled.ids(), labelled.matched)
        before, *results = labelled.matched(), labelled.matched(labels=steward.picked(0)), *list(steward.rounds(4))[1:]
        assert min(f1(result, pairs) for result in results) > f1(before, pairs) - 0.01
        gains.append(f1(results[-1], pairs) - labelled.best_tuned())
        errors.append([error(before, pairs), error(results[-1], pairs)])
    assert np.mean(gains) >= 0.005 and (np.mean(errors, axis=0) <= 0.08).all()
