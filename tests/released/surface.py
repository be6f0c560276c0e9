"""Describes what programs can rely on, and tells what an earlier description has that a later one lacks.

At a release, `python -m tests.released.surface > tests/released/surface-COMMIT.json` records it. Records never change.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import apache_beam as beam

from corrclust_pipelines import cli
from corrclust_pipelines.arguments import build_parser
from corrclust_transforms import ClusterStream, ToUpdates

# Besides the packages' exports: what the manual and the files in deploy/ import, which users copy.
NAMED = (
    "corrclust_core.formats:ReadOptions",
    "corrclust_core.options:CHOICES",
    "corrclust_core.options:Options",
    "corrclust_core.result:Clustering",
    "corrclust_pipelines.arguments:options_of",
    "corrclust_pipelines.cli:main",
    "corrclust_pipelines.results:write_clusters",
    "corrclust_pipelines.staging:write_json",
    "corrclust_transforms.kafka:ReadKafkaUpdates",
    "corrclust_transforms.sketching:SHARDS",
)
REQUIRED = "(required)"
NEW_DEFAULTS = {("predictor", "'spectral'", "'draft'")}
"""Those that changed on purpose. A call means what it did, and the old value can still be passed."""


def describe():
    return {"names": names(), "verbs": verbs(), "summaries": summaries(), "stream": stream_steps()}


def names():
    exports = [
        f"{package}:{name}"
        for package in ("corrclust_core", "corrclust_transforms")
        for name in importlib.import_module(package).__all__
    ]
    found = {}
    for place in (*exports, *NAMED):
        module, name = place.split(":")
        with contextlib.suppress(ImportError, AttributeError):
            found[place] = _value(getattr(importlib.import_module(module), name))
    return found


def _value(value):
    if not inspect.isclass(value):
        return {"call": _parameters(value)} if callable(value) else {}
    members = {
        name: {"call": _parameters(member)} if inspect.isfunction(member) else {}
        for base in value.__mro__
        if base.__module__.startswith("corrclust")
        for name, member in vars(base).items()
        if not name.startswith("_")
    }
    if dataclasses.is_dataclass(value):
        members |= {field.name: {} for field in dataclasses.fields(value)}
    bases = [
        base.__name__ for base in value.__mro__[1:] if base in (ValueError, tuple, beam.PTransform, beam.CombineFn)
    ]
    return {"members": members, "bases": bases} | ({} if ValueError in value.__mro__ else {"call": _parameters(value)})


def _parameters(function):
    return {
        name: {
            "default": _default(parameter),
            "by_name": parameter.kind is not parameter.POSITIONAL_ONLY,
            "position": place if parameter.kind <= parameter.VAR_POSITIONAL else None,
        }
        for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
    }


def _default(parameter):
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return "(any)"
    if parameter.default is parameter.empty:
        return REQUIRED
    # An options object may gain fields. Their own defaults are recorded with its class.
    return (
        f"{type(parameter.default).__name__}()"
        if dataclasses.is_dataclass(parameter.default)
        else repr(parameter.default)
    )


def verbs():
    return {
        verb: {
            "call": {
                flag: {
                    "default": REQUIRED if action.required else repr(action.default),
                    "values": action.nargs,
                    "type": getattr(action.type, "__name__", None),
                    "choices": list(action.choices or ()),
                }
                for action in command._actions
                for flag in action.option_strings or [action.dest]
            }
        }
        for verb, command in build_parser()[1].items()
    }


def summaries():
    """The keys of the JSON that each verb writes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        Path("features.csv").write_text("".join(f"{vertex},{vertex % 4},1\n" for vertex in range(40)))
        for line in (
            "generate -o log.csv --truth truth.csv --vertices 40 --clusters 4 --inside 1 --days 1",
            "cluster log.csv -o out.csv --summary cluster.json",
            "evaluate log.csv --clusters out.csv --truth truth.csv --predictor spectral --summary evaluate.json",
            "train --features features.csv --labels truth.csv -o model --summary train.json",
            "recluster log.csv --state state --every 7d -o periods",
        ):
            assert cli.run([*line.split(), "--quiet"]) == 0
        paths = {verb: Path(f"{verb}.json") for verb in ("cluster", "evaluate", "train")}
        paths["recluster"] = next(Path("periods").glob("*/summary.json"))
        return {verb: _keys(json.loads(path.read_text())) for verb, path in paths.items()}


def _keys(summary):
    return {key: list(value) if key in ("changes", "seconds") else [] for key, value in summary.items()}


def stream_steps():
    """Flink finds an operator's state by the name of its input, and a timer by the id of its step."""
    pipeline = beam.Pipeline("BundleBasedDirectRunner")
    _ = pipeline | beam.Create([("a", "b")]) | ToUpdates() | ClusterStream(every="1m")
    components, steps = pipeline.to_runner_api().components, {}
    for key, step in components.transforms.items():
        if step.spec.urn == "beam:transform:pardo:v1":
            payload = beam.portability.api.beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
            if payload.state_specs:
                (source,) = (components.pcollections[name] for name in step.inputs.values())
                steps[step.unique_name] = {
                    **({"id": key} if payload.timer_family_specs else {}),
                    "input": source.unique_name,
                    "key": components.coders[components.coders[source.coder_id].component_coder_ids[0]].spec.urn,
                    "state": {name: spec.WhichOneof("spec") for name, spec in payload.state_specs.items()},
                    "timers": list(payload.timer_family_specs),
                }
    return steps


def losses(released, now, where=""):
    """Additions are free, unless a caller would have to supply them."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key not in now:
                yield f"{where}/{key} is gone"
            else:
                yield from losses(value, now[key], f"{where}/{key}")
        if where.endswith("/call"):
            added = (key for key in now.keys() - released.keys() if now[key]["default"] == REQUIRED)
            yield from (f"{where}/{key} is new and required" for key in added)
    elif isinstance(released, list):
        yield from (f"{where}/{item} is gone" for item in released if item not in now)
    elif any(where.endswith(f"/{name}/default") and [released, now] == change for name, *change in NEW_DEFAULTS):
        return
    elif released != now and released != REQUIRED and not (where.endswith("/position") and released is None):
        yield f"{where} was {released} and is {now}"


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1, sort_keys=True))
