"""Reads what the command wrote, with the standard library alone."""

import csv
import json
from pathlib import Path


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def clusters(path):
    return {row["vertex"]: int(row["cluster"]) for row in rows(path)}


def figures(path):
    return json.loads(Path(path).read_text())


def write_rows(path, rows):
    Path(path).parent.mkdir(exist_ok=True)
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def history(folder):
    """Everything in a folder of periods, hidden files included, but the figures that vary from run to run."""
    found = {}
    for path in sorted(Path(folder).rglob("*")):
        if path.name == "summary.json":
            found[str(path.relative_to(folder))] = figures(path) | {"seconds": None, "sketch_bytes": None}
        else:
            found[str(path.relative_to(folder))] = path.is_file() and path.read_text()
    return found
