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
