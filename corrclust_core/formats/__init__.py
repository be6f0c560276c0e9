"""Reads logs and the files that go with them, and writes results. Bad input is always an InputError.

Names load on first use, so that a command line can check its options without importing Arrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

_MODULES = {
    "blocks": ("block_from_table",),
    "files": ("FileInfo", "Files", "LocalFiles"),
    "messages": ("parse_messages",),
    "options": ("ReadOptions",),
    "output": ("atomic_output",),
    "planning": ("inspect", "plan", "split"),
    "reading": ("pieces", "read"),
    "side_tables": ("read_clustering", "read_pairs", "read_vectors", "read_vertices"),
    "source": ("Part", "Source"),
    "writing": ("check_output", "write_table"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
