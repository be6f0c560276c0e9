"""Which verdicts stand, and what becomes of those that cannot all be honoured."""

import itertools
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrclust_core import InputError, LiveClustering, Options, cluster, match
from corrclust_core.base.sources import MARK
from corrclust_core.config.resolve import resolve
from corrclust_core.formats.columns.ids import spelled_as_in
from corrclust_core.formats.side_tables import read_clustering, read_pairs
from corrclust_core.formats.writing import write_table
from corrclust_core.objective.constraints import Constraints


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(*texts):
    for number, text in enumerate(texts, 1):
        Path(f"{number}.csv").write_text(text)
    return [f"{number}.csv" for number in range(1, len(texts) + 1)]


def rules(names, **options):
    names = pa.array(names, pa.large_string())
    return Constraints.of(resolve(Options(**options)).spelled_links(names), names, None)


def test_a_later_label_replaces_an_earlier_one_and_says_where_it_came_from():
    first = (
        "src,dst,decision,label\na,b,apart,yes\nc,d,apart,yes\ne,f,together,no\ng,h,apart,?\na,h,,no\nb,a,apart,no\n"
    )
    found = rules(list("abcdefgh"), labels=files(first, "src,dst,label\nd,c,unsure\ne,f,\nh,g,yes\n"))
    assert found.judged.tolist() == [[4, 5, 0, 1], [0, 7, 0, 0], [1, 0, 0, 1], [7, 6, 1, -1]]
    assert found.unsure.tolist() == [[3, 2]]
    assert found.nodes.tolist() == [0, 1, 2, 3, 4, 5, 6, 6] and found.apart.tolist() == [[0, 1], [0, 6], [4, 5]]


def test_a_column_named_decision_may_itself_hold_the_verdicts():
    assert rules(["a", "b"], labels=files("src,dst,decision\na,b,yes\n")).judged.tolist() == [[0, 1, 1, 0]]


def test_verdicts_that_contradict_each_other_are_named_by_file_and_line():
    labels = files('src,dst,label,note\nx,y,,"two\nlines"\na,b,yes,\n', "src,dst,label\nd,c,yes\n\na,d,no\n")
    with pytest.raises(InputError) as error:
        rules(list("abcd"), labels=labels, must_link=[("b", "c")])
    places = "yes in 1.csv, line 4; yes in --must-link; yes in 2.csv, line 2; no in 2.csv, line 4"
    assert f"'a' and 'd' are joined by 'a' - 'b' - 'c' - 'd' ({places})" in str(error.value)
    later = pa.table({"src": ["b"], "dst": ["a"], "label": [False]})
    assert len(rules(list("abcd"), labels=[*labels, later], must_link=[("b", "c")]).judged) == 3


def test_labels_that_name_no_vertex_are_warned_of():
    labels = files("src,dst,label\nx,y,yes\n")
    assert "None of the ids" in rules(["a"], labels=labels).warnings[0]
    assert not rules(["x"], labels=labels).warnings


RECORDS = [f"{source}{MARK}{number}" for source in "abc" for number in range(3)]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(itertools.combinations(RECORDS, 2))), unique=True, min_size=1, max_size=9))
def test_of_the_yeses_that_break_one_per_source_the_later_are_kept(pairs):
    expected = {name: {name} for name in RECORDS}
    for one, other in reversed(pairs):
        ruled = [name[0] for name in expected[one] | expected[other] if name[0] != "c"]
        if len(ruled) == len(set(ruled)):
            expected |= dict.fromkeys(joined := expected[one] | expected[other], joined)
    rows = [[*one.split(MARK), *other.split(MARK), "yes"] for one, other in pairs]
    table = pa.table(list(map(list, zip(*rows, strict=True))), ["src_source", "src", "dst_source", "dst", "label"])
    found = rules(RECORDS, labels=table, one_per_source="a,b")
    for place, name in enumerate(RECORDS):
        assert {RECORDS[i] for i in range(9) if found.nodes[i] == found.nodes[place]} == expected[name]
    assert len(found.judged) == len(pairs)
    assert bool(found.warnings) == any(other not in expected[one] for one, other in pairs)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("run", "memory"), [(match, None), (match, 0.4004), (LiveClustering, None)])
def test_two_true_rivals_do_not_stop_a_run(run, memory):
    rows = [("crm", i, "shop", j, 0.9 if i == j else 0.4) for i in range(1000) for j in (i, i + 1)]
    names = ["src_source", "src", "dst_source", "dst", "score"]
    pairs = pa.table(list(map(list, zip(*rows, strict=True))), names)
    (labels,) = files("src_source,src,dst_source,dst,label\ncrm,7,shop,7,yes\ncrm,7,shop,8,yes\n")
    result = run(pairs, one_per_source=True, labels=labels, memory=memory, effort="fast")
    if run is LiveClustering:
        result.add(pairs.slice(14, 1))
        result = result.clustering()
    found = result.to_dict()
    assert (result.summary.parts > 1) == bool(memory)
    assert any("overrule them: 1.csv, line 2." in warning for warning in result.summary.warnings)
    assert found["crm", 7] == found["shop", 8] != found["shop", 7]


IDS = st.text("'=-1 a\t", min_size=1, max_size=4)


@settings(max_examples=60)
@given(st.lists(IDS, min_size=1, max_size=6, unique=True), st.booleans(), st.sampled_from(["", "s", "@s"]))
def test_all_of_a_graphs_ids_read_back_however_they_were_written(ids, safe, source):
    columns = {"src": ids, "dst": ids} | {f"{end}_source": [source] * len(ids) for end in ("src", "dst") if source}
    write_table(pa.table(columns), "ids.csv", spreadsheet_safe=safe)
    names = [f"{source}{MARK}{own}" if source else own for own in ids]
    assert spelled_as_in(pa.array(names), read_pairs("ids.csv")[0], "--labels").to_pylist() == names


@pytest.mark.parametrize("spelled", ["'=a;'+b", "=a;+b"])
def test_labels_read_back_whether_a_spreadsheet_kept_the_apostrophes_or_not(spelled):
    labels = files(f"\ufeffsrc;dst;score;label\r\n{spelled};0,9;NO\r\n'tis;'@c;0,1;YES\r\n")
    found = cluster([("=a", "+b"), ("'tis", "x"), ("'@c", "y"), ("tis", "z")], labels=labels).to_dict()
    assert found["=a"] != found["+b"] and found["'tis"] == found["'@c"] != found["tis"]


@pytest.mark.parametrize("safe", [False, True])
def test_the_names_of_clusters_read_back(safe):
    clusters = ["=a", "'=a", "'tis", "-1"]
    write_table(pa.table({"vertex": list("abcd"), "cluster": clusters}), "out.csv", spreadsheet_safe=safe)
    assert read_clustering("out.csv")[1].to_pylist() == clusters


def test_an_escaped_id_that_is_excluded_passes_on_no_link():
    found = rules(["a", "b"], labels=files("src,dst,label\na,'=x,yes\n'=x,b,yes\n"), exclude=["=x"])
    assert found.nodes.tolist() == [0, 1]


def test_a_saved_clustering_keeps_its_rounds_of_labels():
    labels = files("src,dst,label\na,b,no\nc,d,no\n", "src,dst,label\nc,d,yes\n")
    assert not LiveClustering(labels=labels).clustering().summary.warnings  # It is too early to miss their ids.
    with pytest.warns(UserWarning, match="None of the ids of --labels"):
        LiveClustering([("x", "y")], labels=list(map(Path, labels))).save("saved")
    live = LiveClustering.load("saved")
    live.add([("a", "b"), ("c", "d")])
    found = live.clustering().to_dict()
    assert found["a"] != found["b"] and found["c"] == found["d"]
