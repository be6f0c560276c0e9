"""Correlation clustering without Beam. The names below are the public API; the submodules are not."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from corrclust_core.api import cluster
    from corrclust_core.errors import InputError
    from corrclust_core.formats import ReadOptions
    from corrclust_core.history.period import Period
    from corrclust_core.options import Options
    from corrclust_core.result import Clustering, Summary

__all__ = ["Clustering", "InputError", "Options", "Period", "ReadOptions", "Summary", "cluster"]

_HOMES = {
    "Clustering": "result",
    "InputError": "errors",
    "Options": "options",
    "Period": "history.period",
    "ReadOptions": "formats",
    "Summary": "result",
    "cluster": "api",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `corrclust --help` does not wait for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
