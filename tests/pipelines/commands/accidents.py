"""Kills and freezes real `recluster` processes at chosen steps. A step is a file operation or a request to a store.

Each run is forked from this script, which spares it the start-up. The working directory has the logs a.csv, b.csv and
c.csv, and `calm`, the results of reading them all at once. Arguments: disk or s3, the number of kills, and the number
of races (0 for one at every step). More arguments are flags, for a state that is already in earlier/state.
"""

import itertools
import json
import os
import random
import re
import shutil
import signal
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path

from corrclust_core.storage import lock
from corrclust_pipelines import cli
from tests.pipelines.outputs import history
from tests.stores import Bucket

FLAGS = "--every 2d --window 4d --effort fast --quiet --workers 1 --retries 0 --time-unit s"
_FILE_EVENTS = ("open", "os.rename", "os.link", "os.remove", "os.mkdir", "os.rmdir", "os.listdir", "os.scandir")

place, kills, races = sys.argv[1], *map(int, sys.argv[2:4])
FLAGS, starts = " ".join([FLAGS, *sys.argv[4:]]), (True,) if sys.argv[4:] else (False, True)
here, chance = os.getcwd(), random.Random(0)
bucket = Bucket(place) if place != "disk" else None
root = bucket.url if bucket else here
steps, fatal, blow = 0, None, None


def watch(event, arguments):
    global steps
    request = event == "http.client.send" and isinstance(arguments[1], bytes) and b" HTTP/1.1\r\n" in arguments[1]
    if request or (event in _FILE_EVENTS and re.match(rf"{re.escape(here)}/trial", str(arguments[0]))):
        steps += 1
        if steps == fatal:
            os.kill(os.getpid(), blow)


def run(trial, logs):
    with redirect_stdout(None):
        return cli.run(["recluster", *logs, *FLAGS.split(), f"--state={root}/{trial}/state", f"-o{root}/{trial}/out"])


def start(trial, logs, step):
    """Gives the process if it is frozen, and otherwise its exit code."""
    global steps, fatal
    if not (child := os.fork()):
        steps, fatal = 0, step
        os._exit(run(trial, logs))
    status = os.waitpid(child, os.WUNTRACED)[1]
    return (child, None) if os.WIFSTOPPED(status) else (None, os.waitstatus_to_exitcode(status))


def thaw(child, code):
    if child:
        os.kill(child, signal.SIGCONT)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return code


def prepare(trial, resumed):
    if resumed and bucket:
        bucket.upload("earlier", trial)
    elif resumed:
        shutil.copytree("earlier", trial)


def fetched(trial):
    if bucket:
        shutil.rmtree(f"copy-{trial}", ignore_errors=True)
    return Path(bucket.download(trial, f"copy-{trial}") if bucket else trial)


def assert_calm(trial):
    """The results are those of one run, and the state is whole and holds nothing else."""
    folder = fetched(trial)
    assert history(folder / "out") == history("calm"), trial
    (manifest,) = (folder / "state").glob("state-*.json")
    body = json.loads(manifest.read_text())
    segments = (
        segment[-1]
        for engine in filter(None, (body["closed"], body["opened"]))
        for table in ("cards", "rows", "clusters", "sketch", "linked")
        for level in engine[table]
        for segment in level
    )
    blobs = [*itertools.chain(*body["periods"].values(), *body["waiting"].values()), *segments]
    names = {f"{run}-{checksum}.arrow".removeprefix("-") for checksum, _, run in blobs}
    assert {path.name for path in manifest.parent.iterdir()} - {"lock"} == {manifest.name, *names}, trial


def kill(trial, step):
    assert start(trial, ALL, step) == (None, -signal.SIGKILL)
    assert run(trial, ALL) == 0
    assert_calm(trial)


def race(trial, step, overlap):
    """The second run sees a log that the first does not, so a late write by the first would show."""
    first = start(trial, ALL[:2], step)
    assert first[0], f"{trial} ended before step {step}"
    Path(trial, "state/lock").unlink(missing_ok=True)  # A network file system, too, takes a silent client's lock away.
    second = start(trial, ALL, chance.randrange(1, 2 * step + 20) if overlap else None)
    codes = thaw(*first), thaw(*second)
    assert {*codes} <= {0, os.EX_TEMPFAIL}, (trial, codes)
    assert overlap or codes[1] == 0, (trial, codes)
    if codes[1]:
        assert run(trial, ALL) == 0
    assert_calm(trial)


ALL = ["a.csv", "b.csv", "c.csv"]
lock.LEASE_SECONDS = 0.0  # Any lease that is found has run out.
lock.RENEWAL_SECONDS = 1e6
assert sys.argv[4:] or not cli.run(["recluster", "a.csv", *FLAGS.split(), "--state=earlier/state", "-oearlier/out"])
sys.addaudithook(watch)
counts, failures = {}, []
for resumed in starts:
    prepare(f"trial-counted-{resumed}", resumed)
    steps = 0
    assert run(f"trial-counted-{resumed}", ALL[:2]) == 0
    counts[resumed] = steps
points = [(resumed, step) for resumed, count in counts.items() for step in range(1, count + 1)]
# Once it has marked its folder, a first run takes the same steps as a later one.
freezes = [(resumed, step, False) for resumed, step in points if resumed or step <= counts[False] // 3]
freezes += [(resumed, step, True) for resumed, step, _ in freezes[::4]]
for accident, cases in (
    (kill, chance.sample(points, kills)),
    (race, chance.sample(freezes, races) if races else freezes),
):
    blow = signal.SIGKILL if accident is kill else signal.SIGSTOP
    for resumed, *case in cases:
        prepare(name := "-".join(map(str, ("trial", accident.__name__, resumed, *case))), resumed)
        try:
            accident(name, *case)
        except (AssertionError, ValueError):
            failures.append(name)
            traceback.print_exc()
    print(f"{accident.__name__} on {place}: {len(cases)} trials; a run has {counts[True]} steps", flush=True)
assert not failures, failures
