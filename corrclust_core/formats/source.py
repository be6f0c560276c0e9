"""What is known about a file once its head has been read. All of it pickles, to travel to workers."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """How a file stores its rows."""

    format: str
    compression: str | None = None
    names: tuple[str, ...] = ()
    """One a column; empty where the column has no name."""
    start: int = 0
    """Where the rows begin, after decompression and decoding."""
    first_line: int = 1
    encoding: str = "utf-8"
    newline: bytes = b"\n"
    delimiter: str = ","
    comments: str = "#%"
    """The marks that start a comment."""
    marked_ids: bool = False
    """Whether a full row such as ``#python,#java`` is data."""
    types: tuple[str, ...] = ()
    """JSON lines: the Arrow type that each column has in the head."""
    sample: tuple[tuple[str, ...], ...] = ()
    """Delimited text: the first few rows."""
    preamble: tuple[str, ...] = ()
    """Delimited text: the values of a short row, ahead of the others, that is not data."""
    implied: tuple[str, ...] = ()
    """Roles by position, where the format fixes them."""
    declared: tuple[int, ...] = ()
    """The numbers in a graph format's header, starting with the counts of vertices and edges."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Clock:
    """How a file spells its times. Settled once, so that every block reads them alike."""

    unit: str | None = None
    date_order: str | None = None
    """One of the option's values, or ``mixed`` if the first rows contradict each other."""


@dataclass(frozen=True)
class Source:
    """A file that is ready to be read."""

    path: str
    size: int
    modified: float
    label: str
    """What messages call the file."""
    layout: Layout
    columns: tuple[tuple[str, int], ...] = ()
    """(role, position)."""
    roles: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    """Things to tell the user. They do not name the file."""
    clock: Clock = Clock()


@dataclass(frozen=True)
class Part:
    """Whole rows of a source: a range of bytes, or of Parquet row groups. `stop` None is the end of the file."""

    source: Source
    start: int = 0
    stop: int | None = None
