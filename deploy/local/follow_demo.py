"""Follows a file while a generated log is written to it, with the present as each row's time. It needs no broker."""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

_STEPS, _SECONDS_A_STEP = 60, 0.2


def _command(*words: object) -> list[str]:
    print("\n$ corrclust", shlex.join(map(str, words)), flush=True)
    return [sys.executable, "-m", "corrclust_pipelines", *map(str, words)]


def main(folder: Path) -> None:
    generated, log, periods = folder / "generated.jsonl", folder / "events.jsonl", folder / "periods"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    shape = "--vertices 2000 --clusters 100 --inside 0.9 --noise 2 --churn 1"
    subprocess.run(_command("generate", "-o", generated, *shape.split()), check=True)
    rows = [json.loads(line) for line in generated.read_text().splitlines()]
    words = [
        "stream",
        "--follow",
        log,
        "--state",
        folder / "state",
        "-o",
        periods,
        "--every=2s",
        "--allowed-lateness=1s",
    ]
    with open(log, "w") as file, subprocess.Popen(_command(*words)) as stream:
        try:
            for step in range(_STEPS):
                due = rows[step * len(rows) // _STEPS : (step + 1) * len(rows) // _STEPS]
                file.writelines(json.dumps(row | {"time": int(time.time())}) + "\n" for row in due)
                file.flush()
                time.sleep(_SECONDS_A_STEP)
        finally:
            stream.terminate()
    if stream.returncode:
        raise SystemExit(stream.returncode)
    print("\nSIGTERM has stopped it. The next run carries on from there, once the last period is over.")
    time.sleep(3)
    subprocess.run(_command(*words, "--until-end"), check=True)
    print("", *sorted(periods.glob("*/clusters.csv")), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
