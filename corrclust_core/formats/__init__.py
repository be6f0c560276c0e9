"""Reads logs and the files that go with them, and writes results. Bad input is always an InputError."""

from corrclust_core.formats.blocks import block_from_table
from corrclust_core.formats.files import FileInfo, Files, LocalFiles
from corrclust_core.formats.messages import parse_messages
from corrclust_core.formats.options import ReadOptions
from corrclust_core.formats.output import atomic_output
from corrclust_core.formats.planning import inspect, plan, split
from corrclust_core.formats.reading import pieces, read
from corrclust_core.formats.side_tables import read_clustering, read_pairs, read_vectors, read_vertices
from corrclust_core.formats.source import Part, Source
from corrclust_core.formats.writing import check_output, write_table

__all__ = [
    "FileInfo",
    "Files",
    "LocalFiles",
    "Part",
    "ReadOptions",
    "Source",
    "atomic_output",
    "block_from_table",
    "check_output",
    "inspect",
    "parse_messages",
    "pieces",
    "plan",
    "read",
    "read_clustering",
    "read_pairs",
    "read_vectors",
    "read_vertices",
    "split",
    "write_table",
]
