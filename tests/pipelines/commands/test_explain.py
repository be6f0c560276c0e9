import re
from pathlib import Path

import numpy as np
import pytest

from tests.graphs import matrix, planted
from tests.oracles import disagreements
from tests.pipelines.commands.test_match import LINKED, PAIRS
from tests.pipelines.outputs import clusters, write_rows


@pytest.fixture
def explain(corrclust):
    def run(pairs, ids, flags="", expect=0):
        Path("pairs.csv").write_text(pairs)
        Path("people.csv").write_text("id\n9\n")
        corrclust("match pairs.csv -o out.csv", flags)
        outcome = corrclust("explain pairs.csv --clusters out.csv", ids, expect=expect)
        return outcome.err if expect else outcome.out

    return run


def test_a_record_has_its_links_for_and_against_and_a_next_best_choice(explain):
    text = explain(PAIRS, "4")
    assert "4 is in cluster 1 (2 records)" in text and "The confidence is 0." in text
    assert re.search(r"for staying: 1.*\n.*\n +4 +5 +1 +0.99", text) and re.search(
        r"overruled: 1.*\n.*\n +4 +3 +0 +0.6", text
    )
    assert (
        re.search(r"score too low: 1.*\n.*\n +4 +1 +0 +0.02", text)
        and "to leave the cluster. It would cost 0.980 more" in text
    )


def test_two_records_are_together_or_apart_for_a_reason(explain):
    assert re.search(r"1 and 2 are together.*hold them together: 2.*to part them", explain(PAIRS, "1 2"), re.DOTALL)
    assert re.search(r"are apart.*No link joins.*against joining them: 1", explain(PAIRS, "2 5"), re.DOTALL)


def test_the_rule_for_sources_is_recognised_and_named(explain):
    text = explain(LINKED, "crm/1", "--one-per-source")
    assert "as if made with --one-per-source crm,shop" in text and "less" not in text
    assert "--one-per-source keeps them apart" in explain(LINKED, "crm/1 crm/2", "--one-per-source")
    assert "as if made" not in explain(LINKED, "crm/1")


@pytest.mark.parametrize("ids", ["crm/1", "crm/1 shop/1", "shop/1 crm/1"])
def test_a_rival_is_named_with_the_rule_and_its_own_links(explain, ids):
    assert re.search(
        r"The rival of crm/1 is crm/2: --one-per-source allows cluster . \(2 records\) only one record of crm.\n"
        r"Links that hold crm/2 there: 1.*\n.*\n +crm/2 +shop/1 +. +0.98",
        explain(LINKED, ids, "--one-per-source"),
    )


def test_no_rival_is_named_where_the_score_is_the_reason(explain):
    pairs = LINKED + "crm,3,shop,3,0.99,1\ncrm,3,shop,1,0.01,1\n"
    for ids in ("crm/3", "crm/3 shop/1"):
        assert "rival" not in explain(pairs, ids, "--one-per-source")


def test_each_hard_rule_is_named_for_itself(corrclust):
    Path("pairs.csv").write_text(LINKED)
    Path("must.csv").write_text("src,dst\ncrm/1,shop/1\n")
    corrclust("match pairs.csv -o out.csv", flags := "--one-per-source --must-link must.csv")
    texts = [corrclust("explain pairs.csv --clusters out.csv crm/1", flags, f"shop/{n}").out for n in (1, 2)]
    assert "A hard link or a label holds them together" in texts[0]
    assert "apart: shop/1 and shop/2 are both records of shop, and hard links or labels bind" in texts[1]

    Path("log.csv").write_text("src,dst\na,b\nb,c\na,c\nc,d\nb,d\n")
    Path("cannot.csv").write_text("src,dst\na,d\n")
    Path("out.csv").write_text("vertex,cluster\na,0\nb,0\nc,0\nd,1\n")
    texts = [corrclust("explain log.csv --clusters out.csv --cannot-link cannot.csv", ids).out for ids in ("d", "a d")]
    assert "keeps d from a, in cluster 0" in texts[0] and "in place of a. It would cost the same" in texts[0]
    assert "A hard link or a label keeps them apart" in texts[1]


def test_a_record_in_no_pair_is_said_to_be_so(explain):
    assert "9 is in cluster 2. It is in no pair" in explain(PAIRS, "9 1", "--records people.csv")


@pytest.mark.parametrize(
    ("pairs", "ids", "words"), [(PAIRS, "77", "no record has"), (LINKED, "1", "SOURCE/1"), (PAIRS, "", "an id")]
)
def test_an_id_that_names_no_one_record_is_refused(explain, pairs, ids, words):
    assert words in explain(pairs, ids, expect=2)


def test_the_next_best_choice_costs_what_brute_force_says(corrclust):
    edges, _ = planted(24, 3, 0.7, 0.15)
    write_rows("log.csv", [{"src": u, "dst": v} for u, v in edges])
    corrclust("cluster log.csv -o out.csv")
    similar, labels = matrix(edges, 24), np.array([clusters("out.csv")[str(v)] for v in range(24)])
    for vertex in range(8):
        places = set(labels[similar[vertex] > 0]) - {labels[vertex]} | (
            {-1} if np.sum(labels == labels[vertex]) > 1 else set()
        )
        moved = min(disagreements(similar, np.where(np.arange(24) == vertex, place, labels)) for place in places)
        extra = moved - disagreements(similar, labels)
        text = corrclust("explain log.csv --clusters out.csv", vertex).out
        assert (f"cost {extra:.3f} more" if extra else "cost the same") in text


def test_a_confidence_that_is_no_text_does_not_stop_the_explanation(corrclust):
    Path("pairs.csv").write_text("src,dst,score\na,b,0.9\n")
    Path("out.jsonl").write_text("".join(f'{{"vertex": "{v}", "cluster": 0, "confidence": [1]}}\n' for v in "ab"))
    assert "a is in cluster 0" in corrclust("explain pairs.csv --clusters out.jsonl a").out
