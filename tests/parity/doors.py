"""The ways to run a job. Each takes a log and Python's options, works in the current folder, and gives an `Answer`.

A door that refuses raises `InputError`, also where the refusal is the command's exit code 2.
"""

import contextlib
import gc
import io
import json
import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from unittest import mock

import pyarrow as pa

from corrclust_core import InputError, LiveClustering, cluster, match
from corrclust_pipelines import cli
from tests.pipelines.outputs import figures, rows, write_rows

LAST_BATCH = 36
"""The number of rows in the second of two batches."""
LINK_COLUMNS = ("src_source", "src", "dst_source", "dst")
UNSTUCK = {"stickiness": 0}
"""By default a later batch leaves a vertex where it was unless moving saves enough, which would change the clusters."""
PERIODS = UNSTUCK | {"entities": "entities.csv"}


@dataclass
class Answer:
    partition: set[frozenset]
    summary: dict
    warned: str
    tables: dict = field(default_factory=dict)
    """The rows of `clusters`, `entities` and `review`, where the door gave them."""

    @classmethod
    def of(cls, labels, summary, warned):
        clusters = defaultdict(set)
        for vertex, label in labels.items():
            clusters[label].add(vertex)
        return cls(set(map(frozenset, clusters.values())), summary, warned)

    @classmethod
    def of_result(cls, result, warned="", entities=None):
        tables = {"clusters": result.to_arrow(), "entities": entities or result.entities}
        tables["review"] = getattr(result, "review", None)
        tables = {name: table.to_pylist() for name, table in tables.items() if table is not None}
        return replace(cls.of(result.to_dict(), result.summary.to_dict(), warned), tables=tables)

    @classmethod
    def of_files(cls, clusters, summary, warned):
        labels = {(r["source"], r["vertex"]) if "source" in r else r["vertex"]: r["cluster"] for r in rows(clusters)}
        return cls.of(labels, figures(summary), warned)


def python(call, log, options):
    return Answer.of_result(call(pa.Table.from_pylist(log), **_keywords(options)))


def command(verb, log, options):
    write_rows("log.csv", log)
    warned = run_command(f"{verb} log.csv -o out.csv --summary out.json", options)
    return Answer.of_files("out.csv", "out.json", warned)


def as_match(door, log, options):
    """`match` has no option that says to match."""
    return door(log, {name: value for name, value in options.items() if name != "match"})


def in_parts(door, log, options):
    """A log of scores gets nearly the memory that would hold it, so that its settings are read off a fair sample."""
    answer = door(log, options | {"memory": 0.4007 if log[0].keys() & {"score", "d"} else 0.4003})
    assert answer.summary["parts"] > 1
    return answer


def live(log, options, reload=False):
    """With `reload`, it is saved and loaded before the last batch. Otherwise the log is one batch."""
    first, *later = map(pa.Table.from_pylist, _batches(log) if reload else [log])
    keywords = _keywords(UNSTUCK | options if reload else options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        clustering = LiveClustering(first, **keywords)
        for batch in later:
            clustering.save("saved")
            clustering = LiveClustering.load("saved", **{name: keywords[name] for name in keywords.keys() & {"labels"}})
            clustering.add(batch)
    warned = "\n".join(str(warning.message) for warning in caught)
    return Answer.of_result(clustering.clustering(), warned, clustering.entities)


def recluster(log, options):
    write_rows("log.csv", _in_two_days(log))
    return _second_day(run_command("recluster log.csv --state state -o out --every 1d", PERIODS | options))


def stream(log, options):
    Path("log.jsonl").write_text("".join(json.dumps(row) + "\n" for row in _in_two_days(log)))
    return _second_day(
        run_command("stream --follow log.jsonl --until-end --state state -o out --every 1d", PERIODS | options)
    )


def _batches(log):
    return log[:-LAST_BATCH], log[-LAST_BATCH:]


def _in_two_days(log):
    return [row | {"time": f"2020-01-0{day}T12:00:00Z"} for day, batch in enumerate(_batches(log), 1) for row in batch]


def _second_day(warned):
    _, folder = sorted(Path("out").glob("2*"))
    answer = Answer.of_files(folder / "clusters.csv", folder / "summary.json", warned)
    summary = answer.summary
    assert summary["woken_vertices"] < summary["vertices"] or not summary["cost_is_exact"], "it was solved whole"
    return replace(answer, tables={path.stem: rows(path) for path in folder.glob("*.csv")})


def _keywords(options):
    """Hard links stay pairs of ids, labels become a table, and a predictor's rows become a file."""
    keywords = {"workers": 1} | options
    if "labels" in options:
        keywords["labels"] = pa.Table.from_pylist(options["labels"])
    if "predictor" in options:
        write_rows("earlier.csv", options["predictor"])
        keywords["predictor"] = "clusters:earlier.csv"
    return keywords


def _flag(name, value):
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if name in ("must_link", "cannot_link"):
        value = pa.Table.from_pylist([dict(zip(LINK_COLUMNS, src + dst, strict=True)) for src, dst in value])
    if name == "settings":
        Path("settings.json").write_text(json.dumps(value))
        value = "settings.json"
    if isinstance(value, pa.Table):
        write_rows(f"{flag}.csv", value.to_pylist())
        value = f"{flag}.csv"
    return f"--{flag}={value}"


def run_command(words, options):
    """Returns what the command wrote to standard error. The process keeps its signal handlers and its collector."""
    thresholds = gc.get_threshold()
    flags = [_flag(name, value) for name, value in _keywords(options).items() if value is not None]
    with (
        contextlib.redirect_stderr(io.StringIO()) as errors,
        mock.patch("sys.argv", ["corrclust", *words.split(), "--quiet", *flags]),
        mock.patch("signal.signal"),
        mock.patch("gc.freeze"),
    ):
        code = cli.main()
    gc.set_threshold(*thresholds)
    if code == 2:
        raise InputError(errors.getvalue())
    assert code == 0, errors.getvalue()
    return errors.getvalue()


CLUSTER_DOORS = {
    "cluster()": partial(python, cluster),
    "cluster() in parts": partial(in_parts, partial(python, cluster)),
    "cluster": partial(command, "cluster"),
    "cluster in parts": partial(in_parts, partial(command, "cluster")),
}
MATCH_DOORS = {
    "match()": partial(as_match, partial(python, match)),
    "match() in parts": partial(in_parts, partial(as_match, partial(python, match))),
    "match": partial(as_match, partial(command, "match")),
}
INCREMENTAL_DOORS = {
    "LiveClustering": live,
    "LiveClustering.load": partial(live, reload=True),
    "recluster": recluster,
    "stream": stream,
}
BATCH_DOORS = CLUSTER_DOORS | MATCH_DOORS
DOORS = BATCH_DOORS | INCREMENTAL_DOORS
