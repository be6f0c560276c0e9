"""Prepares the pairs that the page asks about, and the lines of the file of labels that it saves."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from corrclust_core.base.sources import MARK, has_sources, taken_apart
from corrclust_core.formats.columns.escaping import are_formulas
from corrclust_pipelines.report.differences import Span, marked


class Field(NamedTuple):
    name: str
    spans: tuple[list[Span], list[Span]]
    is_same: bool


class Question(NamedTuple):
    names: tuple[str, str]
    score: float | None
    decision: str
    fields: list[Field]


def questions_of(review: dict[str, Any]) -> list[Question]:
    """A field that both records lack is left out. Of two sources, the same one is always on the left."""
    records, found = {name: texts for name, *texts in review.get("records", [])}, []
    for one, other, score, decision in review["pairs"]:
        one, other = sorted((one, other), key=lambda name: name.rpartition(MARK)[0])
        rows = zip(review.get("fields", []), records.get(one, []), records.get(other, []), strict=True)
        fields = [Field(name, marked(ours, theirs), ours == theirs) for name, ours, theirs in rows if ours or theirs]
        found.append(Question((one, other), score, decision, fields))
    return found


def answer_sheet(review: dict[str, Any]) -> dict[str, Any]:
    """Gives the header and each pair's line of CSV, up to the label, and the key under which a browser keeps answers.

    The file is likely to be opened in a spreadsheet, so ids are escaped, and the column `escaped` then says so.
    """
    one, other, scores, decisions = zip(*review["pairs"], strict=True)
    ends = {"src": pa.array(one, pa.string()), "dst": pa.array(other, pa.string())}
    ids: dict[str, pa.Array] = {}
    for end, names in ends.items():
        sources, own = taken_apart(names)
        ids |= {f"{end}_source": sources, end: own} if any(map(has_sources, ends.values())) else {end: own}
    risky = {name: are_formulas(column, or_escaped=True).to_pylist() for name, column in ids.items()}
    columns: dict[str, Sequence[str]] = {
        name: [_quoted("'" * escape + text) for text, escape in zip(column.to_pylist(), risky[name], strict=True)]
        for name, column in ids.items()
    }
    columns["score"] = ["" if score is None else str(float(score)) for score in scores]
    columns["decision"] = ["together" if decision == "together" else "apart" for decision in decisions]
    if any(escaped := list(map(any, zip(*risky.values(), strict=True)))):
        columns["escaped"] = ["yes" * flag for flag in escaped]
    # The browser's storage gets no ids: other local pages can read it, and `erase` cannot reach it.
    key = hashlib.sha256(json.dumps([review["pairs"], review.get("records")]).encode()).hexdigest()[:24]
    lines = [",".join(cells) for cells in zip(*columns.values(), strict=True)]
    return {"key": f"corrclust-{key}", "header": ",".join(columns), "lines": lines}


def _quoted(text: str) -> str:
    return text if text.isalnum() else '"' + text.replace('"', '""') + '"'
