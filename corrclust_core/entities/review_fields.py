"""Puts the fields of the user's records beside the pairs to review, in the list and in the report's data."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.buffers import whole
from corrclust_core.base.sources import taken_apart
from corrclust_core.entities.records import RecordTable
from corrclust_core.entities.report_data import ends_of
from corrclust_core.formats.columns import known
from corrclust_core.formats.columns.ids import spelled_as_in
from corrclust_core.formats.writing import as_text

_PICTURED_FIELDS, _LONGEST_PICTURED, _LONGEST_ASKED = 8, 120, 10_000
_ROLES = ("src", "src_source", ":START_ID", ":END_ID")
"""A column with such a name would be read back as an end of the pair, or as its source."""

Field = tuple[str, pa.Array]


def with_fields(review: pa.Table, records: RecordTable) -> pa.Table:
    """Appends each field of the two records as text, such as `src_name` and `dst_name`."""
    count, taken = len(review), set(map(known.key, _ROLES))
    for name, column in _fields(pa.concat_arrays(ends_of(review)), records):
        while (key := known.key(f"src_{name}")) in taken:
            name += "_field"
        taken.add(key)
        review = review.append_column(f"src_{name}", column[:count]).append_column(f"dst_{name}", column[count:])
    return review


def described(data: dict[str, Any], records: RecordTable) -> dict[str, Any]:
    """Adds the fields to the pairs and the pictures of a summary's `review`."""
    names = list(dict.fromkeys(name for pair in data["pairs"] for name in pair[:2]))
    fields = _fields(pa.array(names, pa.large_string()), records)
    columns = [_cut(column, _LONGEST_ASKED) for _, column in fields]
    return data | {
        "fields": [name for name, _ in fields],
        "records": [list(row) for row in zip(names, *columns, strict=True)],
        "entities": [_described_picture(picture, records) for picture in data["entities"]],
    }


def _described_picture(picture: dict[str, Any], records: RecordTable) -> dict[str, Any]:
    fields = _fields(pa.array(picture["names"], pa.large_string()), records)
    columns = [[name, *_cut(column, _LONGEST_PICTURED)] for name, column in fields]
    columns = [column for column in columns if any(column[1:])]
    columns.sort(key=lambda column: 2 * column.count("") > len(column))  # Those that are mostly empty come last.
    return picture | {"fields": columns[:_PICTURED_FIELDS]}


def _fields(names: pa.Array, records: RecordTable) -> list[Field]:
    """The fields of these records as text, without the columns that only repeat the records' ids or sources."""
    spelled = spelled_as_in(records.names, names, "--records")
    rows = pc.index_in(spelled, value_set=records.names.cast(pa.large_string()))
    own, table = taken_apart(records.names.take(rows).fill_null("")), records.table.take(rows)
    fields = zip(table.column_names, (as_text(whole(column)) for column in table.columns), strict=True)
    return [(name, column) for name, column in fields if not any(map(column.fill_null("").equals, own))]


def _cut(column: pa.Array, longest: int) -> list[str]:
    return [
        text if len(text) <= longest else f"{text[:longest]}… ({len(text) - longest:,} more characters)"
        for text in column.fill_null("").to_pylist()
    ]
