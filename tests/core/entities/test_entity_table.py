import itertools
from collections import Counter, defaultdict

import networkx
import numpy as np
import polars
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.matching.generated import ordinary
from corrclust_core import cluster, match
from corrclust_core.base.entity_table import entity_table, entity_tables
from tests.graphs import planted

STAR = [(1, 2, 0.9), (2, 3, 0.99), (1, 3, 0.8), (10, 9, 0.99)]


def check(result, links):
    """Recounts the table of entities from the clusters and the weight of each link."""
    home, sums, members = result.to_dict(), Counter(), defaultdict(list)
    for one, other, weight in links:
        sums.update(dict.fromkeys((one, other), weight * (home[one] == home[other])))
    for row in result.to_arrow().to_pylist():
        members[row["cluster"]].append(row)
    assert result.entities["cluster"].to_pylist() == sorted(members)
    for entity in result.entities.to_pylist():
        own = members[entity["cluster"]]
        assert (entity["size"], home[entity["representative"]]) == (len(own), entity["cluster"])
        assert sums[entity["representative"]] == pytest.approx(max(sums[row["vertex"]] for row in own), rel=1e-5)
        assert entity["confidence"] == (min(row["confidence"] for row in own) if "confidence" in own[0] else None)


@pytest.mark.parametrize("memory", [None, 0.4015])
@pytest.mark.filterwarnings("ignore:edges. There was room")
def test_the_representative_has_the_highest_scores_inside_its_entity(memory):
    pairs = ordinary(700, 0)
    result = match(pairs.table(), memory=memory, effort="fast")
    assert (result.summary.parts > 1) == bool(memory)
    check(result, zip(pairs.left.tolist(), pairs.right.tolist(), pairs.scores.tolist(), strict=True))


@pytest.mark.parametrize("memory", [None, 0.4015])
def test_without_matching_it_has_the_most_edges_inside_and_there_is_no_confidence(memory):
    edges, _ = planted(4000, 400, 0.8, 0.0002)
    result = cluster(edges, memory=memory, effort="fast")
    assert (result.summary.parts > 1) == bool(memory)
    check(result, [(*edge, 1) for edge in edges.tolist()])


def test_in_a_sampled_graph_it_is_among_those_that_are_linked_to_all():
    rng = np.random.default_rng(0)
    edges = [pair for pair in itertools.combinations(range(400), 2) if pair[0] < 40 or rng.random() < 0.55]
    result = cluster(np.array(edges), capacity=24, effort="fast")
    assert not result.summary.cost_is_exact and result.entities["representative"][0].as_py() < 40


@pytest.mark.parametrize("seed", range(3))
def test_among_equals_the_lowest_id_stands_whatever_the_seed(seed):
    assert match(STAR, seed=seed).entities["representative"].to_pylist() == [2, 9]


def test_any_ids_serve():
    assert cluster(networkx.Graph([("b", "a"), (3, "dd")])).entities["representative"].sort().to_pylist() == [*"3a"]
    assert match([]).entities.column_names == ["cluster", "size", "representative", "confidence"]


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1), st.integers(1, 5))
def test_pieces_give_the_table_of_the_whole_wherever_they_are_cut(rows, step):
    columns = np.array(sorted(rows, key=lambda row: row[0])).T
    members = pa.table([np.arange(len(rows)), *columns], ["vertex", "cluster", "confidence", "centrality"])
    pieces = (members.slice(start, step) for start in range(0, len(rows), step))
    assert pa.concat_tables(entity_tables(pieces)) == entity_table(members)


@pytest.mark.parametrize("frame", [pa.table, polars.DataFrame])
def test_gaps_are_filled_from_the_most_central_member_that_has_a_value(frame):
    records = {
        "id": [1, 2, 3, 9, 7],  # The order of centrality is 2, 3, 1. Record 10 is missing, and 7 is in no pair.
        "name": ["Ann", "Anne", "A.", "Bo", "Cy"],
        "town": ["York", " ", "Hull", "NULL", None],
        "land": ["DE", "NA", "DE", "", "FR"],
        "size": [1.5, float("nan"), None, 0.0, None],
        "tags": [["x"], [], None, ["y"], None],
    }
    with pytest.warns(UserWarning, match="not among the records"):
        entities = match(STAR, records=frame(records)).entities.drop_columns("confidence")
    assert entities.column_names == ["cluster", "size", "representative", *[*records][:4], "record_size", "tags"]
    assert [[*row.values()] for row in entities.to_pylist()] == [
        [0, 3, 2, 2, "Anne", "Hull", "NA", 1.5, ["x"]],
        [1, 2, 9, 9, "Bo", "NULL", "", 0.0, ["y"]],
        [2, 1, 7, 7, "Cy", None, "FR", None, None],
    ]


def test_an_entity_has_the_fields_of_all_its_sources():
    pairs = pa.table({"src_source": ["shop"], "src": [1], "dst_source": ["crm"], "dst": [1], "score": [0.99]})
    records = {"crm": pa.table({"id": [1], "name": ["Ann"]}), "shop": pa.table({"id": [1], "town": ["York"]})}
    assert match(pairs, records=records).entities.drop_columns("confidence").to_pylist() == [
        {"cluster": 0, "size": 2, "source": "crm", "representative": 1, "id": 1, "name": "Ann", "town": "York"}
    ]
