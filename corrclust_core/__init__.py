"""Correlation clustering without Beam. The package `corrclust` offers the names below; the submodules are private."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from corrclust_core.base.exports import MovedModules, on_first_use

if TYPE_CHECKING:
    from corrclust_core.api import cluster, match
    from corrclust_core.base.errors import InputError
    from corrclust_core.base.options import Options
    from corrclust_core.base.result import Clustering, Summary
    from corrclust_core.entities.result import Matching
    from corrclust_core.formats.options import ReadOptions
    from corrclust_core.jobs.live import LiveClustering
    from corrclust_core.jobs.lookup.stored import StoredClustering
    from corrclust_core.jobs.periods.period import Period

__all__ = [
    "Clustering",
    "InputError",
    "LiveClustering",
    "Matching",
    "Options",
    "Period",
    "ReadOptions",
    "StoredClustering",
    "Summary",
    "cluster",
    "match",
]

_HOMES = {
    "Clustering": "base.result",
    "InputError": "base.errors",
    "LiveClustering": "jobs.live",
    "Matching": "entities.result",
    "Options": "base.options",
    "Period": "jobs.periods.period",
    "ReadOptions": "formats",
    "StoredClustering": "jobs.lookup.stored",
    "Summary": "base.result",
    "cluster": "api",
    "match": "api",
}

sys.meta_path.append(MovedModules())
__getattr__ = on_first_use(__name__, _HOMES)
