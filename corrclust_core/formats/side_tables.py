"""The files that go with a log, read whole: clusterings, vectors and pairs. A bad row always stops."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base import buffers
from corrclust_core.base.arrays import Float32s, Float64s, Int32s, Places
from corrclust_core.base.errors import InputError
from corrclust_core.base.sources import qualified
from corrclust_core.files.filesystem import LOCAL, Files
from corrclust_core.files.streams import compression_of, open_stream
from corrclust_core.formats.columns import known, roles, values
from corrclust_core.formats.columns.escaping import unescaped
from corrclust_core.formats.columns.ids import Spelling, are_missing, ids, reject_ids, rows_among
from corrclust_core.formats.columns.meaning import ENDS, SOURCE_ROLES
from corrclust_core.formats.columns.rows import ColumnKinds, RawRows, cell, shown
from corrclust_core.formats.frames import table_source
from corrclust_core.formats.options import DEFAULTS, ReadOptions
from corrclust_core.formats.planning import opened
from corrclust_core.formats.reading import first_piece, full_pieces
from corrclust_core.formats.source import Part, Source
from corrclust_core.formats.tables import find_data
from corrclust_core.formats.text.head import IsHeader

Input: TypeAlias = "str | pa.Table"

_VERTEX, _LABEL, _VECTOR, _SOURCE = (
    tuple(map(known.key, names.split())) for names in (known.VERTEX, known.LABEL, known.VECTOR, known.SOURCE)
)
_AS_SPELLED = ReadOptions(ids="text", missing="")
"""Whoever uses these ids looks them up with `spelled_as_in`, and one that is no vertex does no harm."""


def read_clustering(path: Input, *, files: Files = LOCAL) -> tuple[pa.StringArray, pa.StringArray]:
    """Reads a clustering as its distinct vertices and the label of each."""
    vertices, labels = [], []
    for source in side_sources(path, names_vertex_and(_LABEL), files):
        vertex = vertex_column(source, but=_named(source, _LABEL[:-1]))
        space = source_column(source, vertex)
        others = [position for position in roles.data_columns(source.layout) if position not in (vertex, space)]
        label = _named(source, _LABEL, but=vertex)
        if label is None and len(others) != 1:
            raise InputError(
                f"{source.label}: expected two columns, a vertex and its cluster, but found {len(others) + 1}. "
                "Keep those two, or name them vertex and cluster in a header."
            )
        label = others[0] if label is None else label
        for rows in checked_rows(source, id_kinds(vertex, label, space), files):
            vertices.append(names_in(rows, vertex, space, source))
            labels.append(_present_ids(rows, label, "the cluster"))
    vertex_ids, label_ids = buffers.joined(vertices, pa.string()), buffers.joined(labels, pa.string())
    if (plain := unescaped(label_ids)) is not label_ids and len(plain.unique()) == len(label_ids.unique()):
        label_ids = plain
    first, of_row = _first_rows(vertex_ids)
    if len(first) == len(vertex_ids):
        return vertex_ids, label_ids
    for row in np.flatnonzero(buffers.flags(pc.not_equal(label_ids, label_ids.take(of_row))))[:1].tolist():
        raise InputError(
            f"{_label(path)}: vertex {shown(cell(vertex_ids, row))} is in two clusters, "
            f"{shown(cell(label_ids, of_row[row]))} and {shown(cell(label_ids, row))}. Keep one of the rows."
        )
    return vertex_ids.take(first), label_ids.take(first)


def labels_at(names: pa.Array, vertices: pa.Array, clusters: pa.Array) -> tuple[Int32s, int]:
    """The cluster of each name, and how many names the clustering lacks. Each of those gets a new cluster."""
    codes = clusters.dictionary_encode()
    rows = rows_among(names, vertices, "--clusters")
    labels, alone = np.append(codes.indices.to_numpy(), -1)[rows].astype(np.int32), int(np.count_nonzero(rows < 0))
    labels[rows < 0] = len(codes.dictionary) + np.arange(alone)
    return labels, alone


def has_column(path: Input, name: str, files: Files) -> bool:
    """Whether a clustering has a column of this name. Its rows are not read."""
    return any(_named(source, [name]) is not None for source in side_sources(path, names_vertex_and(_LABEL), files))


def read_column(path: Input, name: str, files: Files) -> pa.Array | None:
    """Reads one more column of a clustering as text, or gives None if there is none of that name."""
    found = []
    for source in side_sources(path, names_vertex_and(_LABEL), files):
        if (position := _named(source, [name])) is None:
            return None
        for rows in checked_rows(source, {position: "value"}, files):
            found.append(values.texts(rows.columns[position]))
    return buffers.joined(found, pa.string())


def read_vectors(path: Input, *, files: Files = LOCAL) -> tuple[pa.StringArray, Float32s]:
    """Reads a table of vectors as its distinct vertices and a row of numbers for each."""
    vertices, blocks = [], list[Float32s]()
    for source in side_sources(path, names_vertex_and(()), files):
        source = _without_count_line(source)
        vertex = vertex_column(source)
        space = source_column(source, vertex)
        space = space if space is not None and space < vertex else None  # After the vertex, it is one of the numbers.
        others = [position for position in roles.data_columns(source.layout) if position not in (vertex, space)]
        if not others:
            raise InputError(f"{source.label}: there is only one column. Write each vertex, then its numbers.")
        listed = _list_column(source, others, files)
        wanted: ColumnKinds = dict.fromkeys(others, "value") if listed is None else {listed: "vector"}
        for rows in checked_rows(source, {**id_kinds(vertex, space), **wanted}, files):
            vertices.append(names_in(rows, vertex, space, source))
            if len(vertices[-1]):
                blocks.append(_matrix(rows, others, source) if listed is None else _lists(rows, listed))
    if len(widths := {block.shape[1] for block in blocks}) > 1:
        raise InputError(
            f"{_label(path)}: some vectors have {min(widths)} numbers and some {max(widths)}. Use one length."
        )
    names, vectors = buffers.joined(vertices, pa.string()), np.concatenate(blocks or [np.empty((0, 0), np.float32)])
    first, of_row = _first_rows(names)
    if len(first) == len(names):
        return names, vectors
    for row in np.flatnonzero((vectors != vectors[of_row]).any(axis=1))[:1].tolist():
        raise InputError(
            f"{_label(path)}: vertex {shown(cell(names, row))} has two different vectors. Keep one of the rows."
        )
    return names.take(first), vectors[first]


def read_pairs(path: Input, *, files: Files = LOCAL) -> tuple[pa.StringArray, pa.StringArray]:
    found = [ends for source in side_sources(path, roles.is_header, files) for _, ends in pairs_in(source, {}, files)]
    left, right = (buffers.joined([ends[end] for ends in found], pa.string()) for end in (0, 1))
    return left, right


def pairs_in(source: Source, more: ColumnKinds, files: Files) -> Iterator[tuple[RawRows, list[pa.Array]]]:
    """Yields a source's rows, which also have the columns `more`, with the names of their two ends."""
    try:
        columns = roles.match(source.layout, (), {}, DEFAULTS, source.label).columns
    except InputError:
        raise InputError(
            f"{source.label}: expected a pair of vertices in each row, not {len(source.layout.names)}. "
            "Keep two columns, or name them src and dst in a header."
        ) from None
    for rows in checked_rows(source, {**more, **id_kinds(*map(columns.get, (*ENDS, *SOURCE_ROLES)))}, files):
        for end, name in zip(ENDS, ("the first vertex", "the second vertex"), strict=True):
            _present_ids(rows, columns[end], name)  # Must-links to a missing value would join all its partners.
        yield rows, [names_in(rows, columns[end], columns.get(f"{end}_source"), source) for end in ENDS]


def side_sources(path: Input, is_header: IsHeader, files: Files, options: ReadOptions = DEFAULTS) -> Iterator[Source]:
    if isinstance(path, pa.Table):
        yield table_source(path, "the table")
        return
    found = find_data(os.fspath(path), files)
    for info in [info for info in found if info.size] or found:
        if not _is_empty_json(info.path, files):
            yield opened(info, options, is_header, info.path, files, graphs=False)


def _is_empty_json(path: str, files: Files) -> bool:
    """Whether a file is JSON lines without a byte. They have no header, so that is an empty result."""
    if not path.endswith((".jsonl", ".jsonl.gz")):
        return False
    with open_stream(path, path, files, compression_of(path, path, files)) as stream:
        return not stream.read(1)


def checked_rows(source: Source, wanted: ColumnKinds, files: Files) -> Iterator[RawRows]:
    """Yields a source's rows, and raises for the first that the parser or the caller's checks found bad."""
    for piece in full_pieces(Part(source), wanted, DEFAULTS, files):
        rows = piece()
        yield rows
        rows.good_rows("stop", hint=False)


def id_kinds(*positions: int | None) -> ColumnKinds:
    return {position: "id" for position in positions if position is not None}


def names_in(rows: RawRows, vertex: int, space: int | None, source: Source, whole: bool = False) -> pa.Array:
    """The vertices' names, with the sources of the column `space`. Among `whole` numbers, 12.0 becomes 12."""
    own = ids(rows, vertex, "the vertex", Spelling(), replace(_AS_SPELLED, ids="numbers") if whole else _AS_SPELLED)
    if space is None:
        return qualified(fixed, own) if (fixed := known.id_space(source.layout.names[vertex])) else own
    spaces = values.texts(rows.columns[space]).fill_null("")
    return pc.if_else(pc.equal(spaces, ""), own, qualified(spaces, own))


def _present_ids(rows: RawRows, position: int, name: str) -> pa.Array:
    own = ids(rows, position, name, Spelling(), _AS_SPELLED)
    absent = are_missing(own, Spelling.of(own, DEFAULTS), DEFAULTS)
    reject_ids(rows, absent, name, own, "a missing value. Remove the row.")
    return own


def source_column(source: Source, vertex: int) -> int | None:
    return _named(source, _SOURCE, but=vertex)


def names_vertex_and(others: Sequence[str]) -> IsHeader:
    def is_header(cells: Sequence[str]) -> bool:
        keys = set(map(known.key, cells))
        labelled = bool(others) and (len(keys) < 2 or any(map(str.isdigit, keys)))  # "class,3" is a vertex and a label.
        return not labelled and not keys.isdisjoint((*_VERTEX, *others))

    return is_header


def _named(source: Source, names: Sequence[str], but: int | None = None) -> int | None:
    keys = {known.key(name): i for i, name in reversed(list(enumerate(source.layout.names))) if i != but}
    return next((keys[name] for name in names if name in keys), None)


def vertex_column(source: Source, but: int | None = None) -> int:
    if (named := _named(source, _VERTEX, but)) is not None:
        return named
    # A data frame's index holds the vertices, unless it only counts the rows.
    layout = source.layout
    index = [i for i in range(len(layout.names)) if layout.names[i].startswith("__index_level_")]
    counts = [row[0] for row in layout.sample] == [str(i) for i in range(len(layout.sample))]
    usable = [i for i in roles.data_columns(layout) if i != but]
    numbered = layout.names[1:] == tuple(str(i) for i in range(len(layout.names) - 1))
    if index and (not usable or layout.names[usable[0]] == "0"):
        return index[0]
    return usable[0] if usable and counts and not numbered else 1 if but == 0 and len(layout.names) > 1 else 0


def _label(path: Input) -> str:
    return "the table" if isinstance(path, pa.Table) else path


def _first_rows(names: pa.Array) -> tuple[Places, Places]:
    """The first row of each distinct id, and for every row the first with its id."""
    codes = buffers.numbers(pc.dictionary_encode(names).indices, np.int32)
    first = np.unique(codes, return_index=True)[1]
    return first, first[codes]


def _without_count_line(source: Source) -> Source:
    """Skips the line with the number of vectors and their length, with which word2vec starts a file."""
    layout = source.layout
    if any(layout.names) or len(layout.sample) < 2:
        return source
    count, length, *rest = *layout.sample[0], ""
    widths = {sum(map(bool, row)) for row in layout.sample[1:]}
    if not (count.isdecimal() and length.isdecimal() and not any(rest) and widths == {int(length[:9]) + 1} != {2}):
        return source
    return replace(source, layout=replace(layout, preamble=(count, length)))


def _list_column(source: Source, others: list[int], files: Files) -> int | None:
    if source.layout.format == "csv":
        return None
    named = _named(source, _VECTOR)
    if named is not None or len(others) > 8:
        return named
    columns = first_piece(Part(source), dict.fromkeys(others, "vector"), DEFAULTS, files).columns
    return next((i for i in others if _is_list(columns[i]) and columns[i].null_count < len(columns[i])), None)


def _is_list(column: pa.Array) -> bool:
    return isinstance(column, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray)


def _single(numbers: Float64s) -> Float32s:
    with np.errstate(over="ignore"):
        return numbers.astype(np.float32)


def _matrix(rows: RawRows, positions: list[int], source: Source) -> Float32s:
    columns = []
    for position in positions:
        column, name = values.decoded(rows.columns[position]), source.layout.names[position]
        columns.append(_single(values.floats(column)))
        name = shown(name) if name else f"column {position + 1}"
        expected = "a finite number. Keep only the vertex and its numbers."
        rows.reject_values(~np.isfinite(columns[-1]), name, column, expected)
    return np.stack(columns, axis=1)


def _lists(rows: RawRows, position: int) -> Float32s:
    column = rows.columns[position]
    if not _is_list(column):
        raise InputError(f"{rows.label}: the vector column is of type {column.type}. Save it as a list of numbers.")
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    width = max(int(lengths[0]), 1)
    rows.reject(lengths != width, lambda row: f"the vector has {lengths[row]} numbers; expected {width}. Correct it.")
    if (lengths != width).any():
        return np.empty((0, width), np.float32)
    vectors = _single(values.floats(column.flatten())).reshape(-1, width)
    rows.reject(np.isfinite(vectors).sum(axis=1) < width, "the vector holds more than finite numbers. Correct it.")
    return vectors
