"""Pairs that a person has judged. A review list with its column `label` filled in is such a file."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base import buffers
from corrclust_core.base.arrays import Bools, Places
from corrclust_core.base.errors import InputError
from corrclust_core.files.filesystem import Files
from corrclust_core.formats.columns import known, roles, values
from corrclust_core.formats.columns.escaping import unescaped
from corrclust_core.formats.columns.meaning import ENDS, SOURCE_ROLES
from corrclust_core.formats.columns.rows import ColumnKinds, RawRows, shown
from corrclust_core.formats.options import DEFAULTS
from corrclust_core.formats.side_tables import Input, checked_rows, pairs_in, read_pairs, side_sources
from corrclust_core.formats.source import Source

UNSURE = 0.5
_NAMES = f"label same match is_match verdict clerical_match_score {known.VERDICT_NAMES} {known.VERDICT_WORDS}".split()
_NAMES += ["is_duplicate", "is_dup"]
_WORDS = values.VERDICTS | {word: (1 + sign) / 2 for word, sign in values.SIGN_WORDS.items()}
_WORDS |= {"same": 1.0, "duplicate": 1.0, "different": 0.0, "not a match": 0.0, "-1": 0.0, "-1.0": 0.0}
_WORDS |= dict.fromkeys(("", "?", "u", "unsure"), UNSURE)
_SCHEMA = pa.schema(
    {"src": pa.string(), "dst": pa.string(), "verdict": pa.float64(), "origin": pa.int32(), "place": pa.string()}
)


def read_judged(given: Sequence[Input], files: Files) -> pa.Table:
    """Reads the rows that have a label, in the order of the files and of their lines.

    Besides `src` and `dst`, a row has its `verdict` (1 for the same, 0 for different, or `UNSURE`), its `origin`, and
    its `place` for messages. The origin is 1 if a review list asked, and otherwise 0, -1 and so on for each file.
    """
    found, origins = [_SCHEMA.empty_table()], itertools.count(0, -1)
    for number, one in enumerate(given, 1):
        for source in side_sources(one, roles.is_header, files):
            label = f"table {number}" if isinstance(one, pa.Table) and len(given) > 1 else source.label
            for table, rows, kept in _labelled(source, files, next(origins)):
                places = [f"{label}, {rows.unit} {rows.locate(row)[0]}" for row in kept.tolist()]
                found.append(table.append_column("place", pa.array(places, pa.string())))
    return pa.concat_tables(found).combine_chunks()


def _labelled(source: Source, files: Files, origin: int = 0) -> Iterator[tuple[pa.Table, RawRows, Places]]:
    """Yields the labelled rows of each piece of a source, with the piece and their places in it."""
    if (position := verdict_column(source)) is None:
        raise InputError(f"{source.label}: there is no column named label. Add one, with yes or no for each pair.")
    names = [known.key(name) for name in source.layout.names]
    marks = [names.index(name) if name in names else position for name in ("decision", "escaped")]
    wanted: ColumnKinds = dict.fromkeys((position, *marks), "value")
    for rows, ends in pairs_in(source, wanted, files):
        texts = {place: values.texts(rows.columns[place]).fill_null("") for place in wanted}
        verdicts = values.each_distinct(texts[position], _verdict)
        rows.reject_values(np.isnan(verdicts), "the label", texts[position], "yes, no or nothing. Correct it.")
        # The report's page fills in `escaped` where it has put an apostrophe before an id.
        asked, escaped = ((buffers.lengths(texts[mark]) > 0) & (mark != position) for mark in marks)
        ends = [pc.if_else(buffers.arrow(escaped), unescaped(end), end).cast(pa.string()) for end in ends]
        verdicts = np.where(verdicts == UNSURE, UNSURE, verdicts > UNSURE)
        kept = np.flatnonzero(buffers.lengths(texts[position]))
        origins = np.where(asked, 1, origin).astype(np.int32)
        yield pa.table([*ends, verdicts, origins], _SCHEMA.names[:4]).take(kept), rows, kept


def read_perhaps_judged(given: Input, files: Files) -> tuple[pa.Array, pa.Array, Bools]:
    """The two ends of each pair with a yes or no, and which it is. In a file without verdicts, every pair is a yes."""
    sources = list(side_sources(given, roles.is_header, files))
    if any(verdict_column(source) is not None for source in sources):
        tables = [table for source in sources for table, _, _ in _labelled(source, files)]
        table = pa.concat_tables(tables or [_SCHEMA.empty_table()]).filter(pc.field("verdict") != UNSURE)
        return table["src"].combine_chunks(), table["dst"].combine_chunks(), table["verdict"].to_numpy() == 1
    one, other = read_pairs(given, files=files)
    for source in sources:
        used = roles.match(source.layout, (), {}, DEFAULTS, source.label).columns
        ends = {used.get(role) for role in (*ENDS, *SOURCE_ROLES)}
        for position in roles.data_columns(source.layout):
            if position not in ends and holds_verdicts(source, position, files):
                raise InputError(
                    f"{source.label}: the column {shown(source.layout.names[position])} seems to say which pairs are "
                    "true. If it does, name it label. Otherwise remove it."
                )
    return one, other, np.ones(len(one), bool)


def verdict_column(source: Source) -> int | None:
    """The position of the column whose name says that it holds verdicts."""
    names = source.layout.names
    return next((i for name in _NAMES for i in range(len(names)) if known.is_named(names[i], name)), None)


def holds_verdicts(source: Source, position: int, files: Files) -> bool:
    """Whether a column says both yes and no, and otherwise nothing."""
    seen = set[float]()
    for rows in checked_rows(source, {position: "value"}, files):
        found = values.each_distinct(values.texts(rows.columns[position]).fill_null(""), _verdict)
        seen.update(np.unique(found).tolist())
        if not seen <= {0, 0.5, 1}:
            return False
    return seen >= {0, 1}


def _verdict(text: str) -> float:
    """Reads a label as 1 for the same, 0 for different, 0.5 for undecided, and NaN if it is not known."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return float(text) if 0 <= float(text) <= 1 else np.nan
    except ValueError:
        return np.nan
