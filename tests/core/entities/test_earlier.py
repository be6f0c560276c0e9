import numpy as np
import pyarrow as pa
import pytest

from benchmarks.matching.generated import five_sources, ordinary
from corrclust_core import InputError, match

PAIRS = [(1, 2, 0.99), (2, 3, 0.98), (1, 3, 0.97), (4, 5, 0.99), (6, 7, 0.99)]


def earlier(*clusters):
    return pa.table({"vertex": range(1, len(clusters) + 1), "cluster": clusters})


@pytest.mark.parametrize(
    "own", [("CUST-17", "CUST-9"), ("007", "7"), ("1.100", "1.1"), ("客户1", "=A1"), (-5, 2**63 - 1), (str(2**64), "1")]
)
def test_the_users_own_ids_are_kept_as_they_are(own):
    result = match(PAIRS, earlier=earlier(*[own[0]] * 3, *[own[1]] * 2))
    ids, new = result.to_dict(), result.to_dict()[6]
    assert (ids[1], ids[4]) == own and type(new) is type(own[0]) and len(str(int(new))) == 15
    assert result.entities["cluster"].to_pylist() == sorted([*own, new])
    assert result.changes["to"].to_pylist() == [new] * 3 and result.to_pandas()["cluster"][0] == own[0]
    assert match(PAIRS, earlier=result).to_dict() == ids


def test_a_merge_of_equals_keeps_the_lower_number():
    result = match([(1, 2, 0.99)], earlier=earlier("CUST-10", "CUST-9"))
    assert result.changes.select(["change", "from", "to"]).to_pylist()[0] == {
        "change": "merged",
        "from": "CUST-10",
        "to": "CUST-9",
    }


def test_new_ids_depend_on_neither_the_order_nor_the_types_of_the_rows():
    other = pa.table({"vertex": ["3.0", "2.0", "1.0"], "cluster": [8.0, 7.0, 7.0]})
    assert match(PAIRS[::-1], earlier=other).to_dict() == match(PAIRS, earlier=earlier(7, 7, 8)).to_dict()


def test_two_runs_from_one_result_give_no_new_id_to_different_entities():
    one, other = (match([*PAIRS[:3], (a, b, 0.99)], earlier=earlier(0, 0, 0)) for a, b in ((4, 5), (6, 7)))
    assert one.to_dict()[4] != other.to_dict()[6]


def test_new_ids_pass_over_those_that_the_user_has():
    """An excluded row does not move the start of the new ids, so it can be put in their way."""
    first = match(PAIRS, earlier=earlier(0, 0, 0)).to_dict()
    taken = pa.table({"vertex": [1, 2, 3, 99], "cluster": [0, 0, 0, start := min(first[4], first[6])]})
    assert set(match(PAIRS, earlier=taken, exclude=[99]).labels) == {0, start + 1, start + 2}


@pytest.mark.parametrize(
    "shown", [("0", "1.23457E+14"), ("A", "1,23457E+14"), ("0", "1,234"), ("A", "947\xa0624\xa0615\xa0526\xa0469")]
)
def test_ids_that_a_spreadsheet_has_formatted_are_refused(shown):
    with pytest.raises(InputError, match="as plain digits"):
        match(PAIRS, earlier=earlier(*shown))


@pytest.mark.filterwarnings("ignore:edges. There was room")
@pytest.mark.parametrize(("maker", "spelled"), [(ordinary, int), (five_sources, "C-{}".format)])
def test_parts_keep_the_ids_and_their_changes_lead_from_one_result_to_the_other(maker, spelled):
    table, options = maker(1200, 0).table(), {"threshold": 0.5, "resolution": 0.3, "effort": "fast"}
    before = match(table.filter(np.random.default_rng(0).random(len(table)) < 0.7), **options)
    old = {vertex: spelled(label) for vertex, label in before.to_dict().items()}
    given = before.to_arrow().drop_columns("cluster").append_column("cluster", [[*old.values()]])
    after = match(table, earlier=given, memory=0.403, **options)
    assert after.summary.parts > 1 and np.mean([old.get(v) == c for v, c in after.to_dict().items()]) > 0.7
    for row in after.changes.filter(after.changes["vertex"].is_valid()).to_pylist():
        vertex = (row["source"], row["vertex"]) if "source" in row else row["vertex"]
        assert old.get(vertex) == row["from"]
        old[vertex] = row["to"]
    assert old == after.to_dict()
