"""Kills and freezes real `recluster` processes at chosen steps.

The working directory has the logs a.csv, b.csv and c.csv, and `calm`, the results of reading them all at once.
Arguments: disk or s3, the number of kills, and the number of races (0 for one at every step). More arguments are flags,
for a state that is already in earlier/state.
"""

import itertools
import json
import os
import random
import signal
import sys
import traceback
from pathlib import Path

from corrclust_pipelines import cli
from tests.pipelines.commands.blows import Trials, thaw
from tests.pipelines.outputs import history

TABLES = [
    "cards",
    "rows",
    "clusters",
    "sketch",
    "linked",
    "keys",
    "history",
    "corrections",
    "merged",
    "appraisals",
    "queue",
    "stale",
]
FLAGS = "--every 2d --window 4d --effort fast --quiet --workers 1 --retries 0 --time-unit s"

place, kills, races = sys.argv[1], *map(int, sys.argv[2:4])
FLAGS, starts = " ".join([FLAGS, *sys.argv[4:]]), (True,) if sys.argv[4:] else (False, True)
trials, chance = Trials(place), random.Random(0)
FIRST, ALL = (
    f"recluster {logs} {FLAGS} --state=TRIAL/state -oTRIAL/out" for logs in ("a.csv b.csv", "a.csv b.csv c.csv")
)


def prepare(trial, resumed):
    if resumed:
        trials.prepare(trial)


def assert_calm(trial):
    """The results are those of one run, and the state is whole and holds nothing else."""
    folder = trials.fetched(trial)
    assert history(folder / "out") == history("calm"), trial
    (manifest,) = (folder / "state").glob("state-*.json")
    body = json.loads(manifest.read_text())
    segments = (
        segment[-1]
        for engine in filter(None, (body["closed"], body["opened"]))
        for table in TABLES
        for level in engine[table]
        for segment in level
    )
    blobs = [*itertools.chain(*body["periods"].values(), *body["waiting"].values()), *segments]
    names = {f"{run}-{checksum}.arrow".removeprefix("-") for checksum, _, run in blobs}
    assert {path.name for path in manifest.parent.iterdir()} - {"lock"} == {manifest.name, *names}, trial


def kill(trial, step):
    assert trials.start(trial, ALL, step, signal.SIGKILL) == (None, -signal.SIGKILL)
    assert trials.run(trial, ALL) == 0
    assert_calm(trial)


def race(trial, step, overlap):
    """The second run sees a log that the first does not, so a late write by the first would show."""
    first = trials.start(trial, FIRST, step, signal.SIGSTOP)
    assert first[0], f"{trial} ended before step {step}"
    Path(trial, "state/lock").unlink(missing_ok=True)  # A network file system, too, takes a silent client's lock away.
    second = trials.start(trial, ALL, chance.randrange(1, 2 * step + 20) if overlap else None, signal.SIGSTOP)
    codes = thaw(*first), thaw(*second)
    assert {*codes} <= {0, os.EX_TEMPFAIL}, (trial, codes)
    assert overlap or codes[1] == 0, (trial, codes)
    if codes[1]:
        assert trials.run(trial, ALL) == 0
    assert_calm(trial)


assert sys.argv[4:] or not cli.run(["recluster", "a.csv", *FLAGS.split(), "--state=earlier/state", "-oearlier/out"])
counts, failures = {}, []
for resumed in starts:
    prepare(f"trial-counted-{resumed}", resumed)
    counts[resumed] = trials.count_steps(f"trial-counted-{resumed}", FIRST)
points = [(resumed, step) for resumed, count in counts.items() for step in range(1, count + 1)]
# Once it has marked its folder, a first run takes the same steps as a later one.
freezes = [(resumed, step, False) for resumed, step in points if resumed or step <= counts[False] // 3]
freezes += [(resumed, step, True) for resumed, step, _ in freezes[::4]]
for accident, cases in (
    (kill, chance.sample(points, kills)),
    (race, chance.sample(freezes, races) if races else freezes),
):
    for resumed, *case in cases:
        prepare(name := "-".join(map(str, ("trial", accident.__name__, resumed, *case))), resumed)
        try:
            accident(name, *case)
        except (AssertionError, ValueError):
            failures.append(name)
            traceback.print_exc()
    print(f"{accident.__name__} on {place}: {len(cases)} trials; a run has {counts[True]} steps", flush=True)
assert not failures, failures
