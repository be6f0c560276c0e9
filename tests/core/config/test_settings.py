"""A run's summary hands all that it chose to another run, which uses it unchanged or says why it cannot."""

import json
from pathlib import Path

import pyarrow as pa
import pytest

from corrclust_core import InputError, LiveClustering, Options, cluster, match
from corrclust_core.config.resolve import resolve
from tests.parity import logs
from tests.parity.doors import run_command
from tests.pipelines.outputs import figures, write_rows

FAILING = logs.with_failures(logs.blocks(score=logs.CLEAR_SCORES))[:400]
SCORED = logs.blocks(score=logs.SCORES)[:400]
FIXTURE = Path(__file__).parents[2] / "fixtures" / "settings-v1.json"


def table(rows):
    return pa.Table.from_pylist(rows)


def linked(*pairs):
    """Takes pairs such as "a1 b1", whose ends are a source and an id."""
    ends = (pair.split() for pair in pairs)
    return table([{"src_source": u[0], "src": u[1:], "dst_source": v[0], "dst": v[1:], "score": 0.99} for u, v in ends])


@pytest.fixture(scope="module")
def earlier():
    return match(table(FAILING))


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_summary(tmp_path, monkeypatch, earlier):
    monkeypatch.chdir(tmp_path)
    Path("run.json").write_text(json.dumps(earlier.summary.to_dict()))


@pytest.mark.parametrize(
    "options", [{}, {"threshold": 0.7}, {"resolution": 0.1}, {"one_per_source": True}, {"one_per_source": "a,c"}]
)
def test_settings_repeat_a_run_with_its_flags_or_without(options):
    pairs = table(logs.with_sources(FAILING))
    first = match(pairs, **options)

    for again in (match(pairs, settings=first), match(pairs, settings=first, **options)):
        assert again.to_arrow() == first.to_arrow() and again.review == first.review
        assert (again.summary.cost, again.summary.settings) == (first.summary.cost, first.summary.settings)


def test_settings_come_as_a_path_a_result_a_summary_or_a_dictionary(earlier):
    summary = earlier.summary
    forms = "run.json", Path("run.json"), earlier, summary, summary.to_dict(), summary.settings

    assert all(resolve(Options(settings=form)).settings == summary.settings for form in forms)


def test_new_pairs_get_the_earlier_choices_and_not_their_own(earlier):
    pairs = table([{"src": "a", "dst": "b", "score": 0.55}])
    result = match(pairs, settings=earlier)

    assert (match(pairs).summary.clusters, result.summary.clusters) == (1, 2)
    assert result.summary.threshold == earlier.summary.threshold
    assert result.summary.resolution == earlier.summary.resolution
    assert set(result.summary.reasons.values()) == {"it was taken from --settings"}


def test_labels_are_honoured_and_leave_the_threshold_alone(earlier):
    labels = [row | {"label": "yes"} for row in FAILING if row["score"] == 0.6][:10]
    result = match(table(FAILING), settings=earlier, labels=table(labels).drop_columns("score"))

    assert result.summary.settings == earlier.summary.settings
    assert all(result.to_dict()[row["src"]] == result.to_dict()[row["dst"]] for row in labels)


def test_sources_are_known_by_name_and_a_new_one_is_judged_by_its_pairs():
    first = match(linked("m1 m2", "m1 s1"), resolution=0.25)
    stars = {source: linked(f"s9 {source}1", f"s9 {source}2") for source in "am"}

    # The unlisted pair of a star costs something only in a source whose own pairs were compared.
    assert match(stars["m"], resolution=0.25).summary.cost == 0
    assert match(stars["m"], settings=first).summary.cost == 0.25
    assert match(stars["a"], settings=first).summary.cost == 0
    assert match(linked("s1 s2", "s1 s3"), settings=first).summary.cost == 0.25


def test_a_source_that_the_settings_keep_from_being_a_side_forces_no_whole_run():
    first = match(linked("m1 m2", "m1 s1"))
    live = LiveClustering(linked(*(f"m{i} s{i}" for i in range(200))), settings=first)
    live.add(linked("m200 s200"))

    assert live.summary.whole_reason is None


def test_a_run_that_chose_nothing_hands_on_what_it_used():
    first = cluster(table(SCORED), threshold=0.75, resolution=0.125)
    again = cluster(table(SCORED), settings=first)

    assert (again.to_dict(), again.summary.cost) == (first.to_dict(), first.summary.cost)
    assert again.summary.cost != cluster(table(SCORED)).summary.cost
    with pytest.raises(InputError, match="a run that did not match"):
        match(table(SCORED), settings=first)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 0.5}, "--threshold is 0.5, but the run of --settings had the threshold 0"),
        ({"resolution": 0.3}, "--resolution is 0.3, but the run of --settings had its resolution from the data"),
        ({"match": False}, "--no-match"),
    ],
)
def test_an_option_that_goes_against_the_settings_is_refused(earlier, options, words):
    with pytest.raises(InputError, match=words):
        cluster(table(SCORED), settings=earlier, **options)


def test_an_implied_rule_names_the_settings_when_the_ids_have_no_sources():
    with pytest.raises(InputError, match="which --settings implies"):
        match(table(SCORED), settings=match(linked("a1 b1"), one_per_source=True))


def _with_cut(summary, value):
    summary["settings"]["calibration"]["cut"] = value
    return summary


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda summary: _with_cut(summary, float("nan")), "damaged or edited"),
        (lambda summary: _with_cut(summary, "1"), "damaged or edited"),
        (lambda summary: summary | {"threshold": 0.25}, "damaged or edited"),
        (lambda summary: summary | {"settings": [1]}, "damaged or edited"),
        (lambda summary: summary | {"settings": {}}, "damaged or edited"),
        (lambda summary: summary | {"settings": {"version": 2}}, "newer than this corrclust"),
        (lambda summary: {name: summary[name] for name in summary.keys() - {"settings"}}, "as --threshold"),
        (lambda summary: {"version": 1, "cost": 3}, "not the summary of a run"),
        (lambda summary: [summary], "not the summary of a run"),
        (lambda summary: json.dumps(summary)[:-9].encode(), "not the summary of a run"),
        (lambda summary: b"[" * 100_000, "not the summary of a run"),
        (lambda summary: b"\xff\xfe\xfd", "not the summary of a run"),
    ],
)
def test_a_file_that_is_not_an_intact_summary_is_refused_by_name(earlier, change, words):
    content = change(earlier.summary.to_dict())
    Path("bad.json").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())

    with pytest.raises(InputError, match=f"^bad.json: .*{words}"):
        resolve(Options(settings="bad.json"))


@pytest.mark.parametrize(
    ("given", "words"),
    [("none.json", "cannot be read"), (".", "not the summary"), ("", "is ''; expected"), (3, "is 3")],
)
def test_what_is_no_file_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        resolve(Options(settings=given))


def test_a_summary_that_another_tool_has_rewritten_is_taken(earlier):
    def shortest(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    rewritten = json.dumps(json.loads(Path("run.json").read_text(), parse_float=shortest), sort_keys=True)
    Path("run.json").write_text(rewritten, "utf-16")

    assert match(table(FAILING), settings="run.json").to_arrow() == earlier.to_arrow()


def test_only_other_settings_make_a_live_clustering_solve_the_whole_graph(earlier):
    LiveClustering(table(logs.blocks(score=logs.SCORES)), settings="run.json").save("saved")
    Path("run.json").unlink()
    same, other = (LiveClustering.load("saved", **given) for given in ({}, {"settings": match(table(SCORED))}))
    for live in (same, other):
        live.add(table([{"src": "x", "dst": "y", "score": 0.99}]))

    assert (same.summary.whole_reason, same.summary.settings) == (None, earlier.summary.settings)
    assert other.summary.whole_reason == "the options or the hard links changed"


def test_evaluate_and_explain_price_as_the_run_of_the_settings_did(earlier, capsys):
    result = match(table(SCORED), settings=earlier)
    write_rows("pairs.csv", SCORED)
    write_rows("out.csv", result.to_arrow().to_pylist())
    run_command("evaluate pairs.csv --clusters out.csv --settings run.json --summary cost.json", {})
    run_command("explain pairs.csv --clusters out.csv --settings run.json 0Aa", {})

    assert figures("cost.json")["cost"] == pytest.approx(result.summary.cost)
    assert f"threshold is {earlier.summary.threshold}: it was taken from --settings" in capsys.readouterr().out
    with pytest.raises(InputError, match="would be overwritten"):
        run_command("evaluate pairs.csv --clusters out.csv --settings run.json --summary run.json", {})


def test_erase_solves_with_the_settings_once_their_file_is_gone(earlier):
    write_rows("log.csv", [row | {"time": "2020-01-01T12:00:00Z"} for row in SCORED])
    run_command("recluster log.csv --state state -o out --every 1d --settings run.json", {})
    Path("run.json").unlink()
    run_command("erase state 0Aa --results out", {})
    summary = figures("out/20200102T000000Z/summary.json")

    assert summary["vertices"] == len({row[end] for row in SCORED for end in ("src", "dst")}) - 1
    assert summary["settings"] == earlier.summary.settings


def test_the_printed_threshold_is_the_very_number(capsys):
    write_rows("pairs.csv", SCORED)
    run_command("match pairs.csv -o out.csv --summary run.json", {"threshold": 0.99999987654321})
    run_command("explain pairs.csv --clusters out.csv 0Aa", {"threshold": 0.99999987654321})
    run_command("report run.json -o report.html", {"workers": None})

    assert (capsys.readouterr().out + Path("report.html").read_text()).count(" 0.99999987654321") == 4


def test_settings_of_version_1_keep_their_meaning():
    stored = json.loads(FIXTURE.read_text())
    summary = match(table(logs.with_sources(FAILING)), settings=FIXTURE).summary

    assert summary.threshold == stored["threshold"]
    assert (summary.clusters, summary.cost) == (stored["clusters"], pytest.approx(stored["cost"]))
