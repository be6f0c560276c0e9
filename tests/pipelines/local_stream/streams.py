"""Streams in processes of their own."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.pipelines.outputs import figures


def killed_until_done(most_steps, flags):
    """Returns the number of kills."""
    command = [sys.executable, Path(__file__).with_name("kills.py"), str(most_steps), *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


@contextmanager
def running(flags):
    """Gives a function that waits for a condition. The stream must end cleanly on SIGTERM, and never load Beam."""

    def wait_for(ready):
        deadline = time.monotonic() + 300
        while not ready():
            assert process.poll() is None and time.monotonic() < deadline, Path("stream.log").read_text()
            time.sleep(0.05)

    with open("stream.log", "w") as log:
        command = [sys.executable, "-X", "importtime", "-m", "corrclust_pipelines", "stream", *flags.split()]
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield wait_for
        process.terminate()
        assert process.wait(120) == 0
        assert "apache_beam" not in Path("stream.log").read_text()
    finally:
        process.kill()
        process.wait()


def summaries(name, folder="out"):
    """One figure of each period."""
    return [figures(path)[name] for path in sorted(Path(folder).glob("2*/summary.json"))]


def dead_letters():
    return sorted((figures(path) for path in Path("out/dead-letters").glob("*.json")), key=lambda row: row["line"])
