"""A stream that is stopped halfway and resumed, with its state as the bytes that a runner would keep in a savepoint.

At a release, `python -m tests.released.savepoint > tests/fixtures/stream-COMMIT.json` records the first half.
"""

import base64
import itertools
import json
from collections import defaultdict
from unittest import mock

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_userstate import DirectUserStateContext
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.userstate import BagStateSpec

from corrclust_core import Options
from corrclust_transforms import ClusterStream, ToUpdates

# (watermark, time, src, dst, op). When the first half ends, two periods are closed, two are open, and a row was late.
FIRST = [
    *((1, 2, *pair, "add") for pair in ("ab", "bc", "ac", "de", "cd")),
    *((11, 12, *pair, "add") for pair in ("ef", "df", "gh")),
    (21, 22, "c", "d", "delete"),
    (26, 15, "g", "i", "add"),
    (27, 31, "h", "i", "add"),
]
SECOND = [(28, 29, "a", "j", "add"), (36, 24, "j", "k", "add"), (47, 48, "a", "k", "add"), (48, 3, "x", "y", "add")]
PAUSE = (27, -100, "pause", "here", "add")
"""Far too late, so that it changes a count and becomes a dead letter. The runner is idle when it arrives."""

_FIRST_STATES = ("clock", "progress", "waiting", "held", "total", "shards", "lineage")
"""A step is known by those of these that it has, so that it may gain others."""
_seen = defaultdict(list)


class State:
    def __init__(self, spec, values, written):
        self._spec, self._values, self._written = spec, values, written

    def read(self):
        values = [self._spec.coder.get_impl().decode_nested(value) for value in self._values]
        return values if isinstance(self._spec, BagStateSpec) else values[0] if values else None

    def add(self, value):
        self._values.append(self._spec.coder.get_impl().encode_nested(value))
        self._written.append(self._values[-1])

    def write(self, value):
        self.clear()
        self.add(value)

    def clear(self):
        self._values.clear()


def run(events, stored=None):
    """The periods, the state at the pause, and every value that was written, by the name of its state."""
    store, written = defaultdict(list, stored or {}), defaultdict(list)

    def get_state(context, spec, key, _window):
        step = "+".join(sorted(other.name for other in context.all_state_specs if other.name in _FIRST_STATES))
        return State(spec, store[f"{step}/{key}/{spec.name}"], written[f"{step}/{spec.name}"])

    stream = TestStream()
    for watermark, rows in itertools.groupby(events, lambda event: event[0]):
        stream.advance_watermark_to(watermark)
        for _, time, *row in rows:
            stream.add_elements([beam.window.TimestampedValue(tuple(row), time)])
    _seen.clear()
    _seen["store"].append(store)
    with (
        mock.patch.object(DirectUserStateContext, "get_state", get_state),
        beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline,
    ):
        blocks = pipeline | stream.advance_watermark_to_infinity() | ToUpdates("src,dst,op")
        results = blocks | ClusterStream(Options(effort="fast"), every=10, window=30, allowed_lateness=5, shards=2)
        _ = results.periods | beam.Map(_note_period)
        _ = results.dead_letters | beam.Map(_note_pause)
    return _seen["periods"], next(iter(_seen["paused"]), None), written


def _note_period(period):
    import tests.released.savepoint as this  # A runner works on a copy of this function's globals.

    changes = period.changes.to_pylist()
    this._seen["periods"].append([period.end.timestamp(), period.clustering.to_dict(), changes, period.late_rows])


def _note_pause(letter):
    import tests.released.savepoint as this

    if "pause" in letter.text:
        this._seen["paused"].append({name: list(values) for name, values in this._seen["store"][0].items()})


def as_text(states):
    return {name: [base64.b64encode(value).decode() for value in values] for name, values in states.items()}


def as_bytes(states):
    return {name: [base64.b64decode(value) for value in values] for name, values in states.items()}


if __name__ == "__main__":
    import tests.released.savepoint as this

    _, paused, written = this.run([*FIRST, PAUSE])
    record = {
        "paused": as_text(paused),
        "written": as_text({name: values[:1] + values[-1:] for name, values in written.items()}),
        "periods": this.run([*FIRST, PAUSE, *SECOND])[0],
    }
    print(json.dumps(record, indent=1))
