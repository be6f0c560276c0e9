"""The two pivots alone, with neither refinement nor a lower bound."""

from __future__ import annotations

from corrclust_core import Options
from corrclust_core.base.timing import Deadline, Stopwatch
from corrclust_core.decode.evidence import Evidence, decode
from corrclust_core.files.filesystem import LOCAL
from corrclust_core.formats.adapters import MemoryGraph
from corrclust_core.formats.options import ReadOptions
from corrclust_core.stages.entrants import enter_pivots
from corrclust_core.stages.in_process import shards_of
from corrclust_core.stages.predicting import predict
from corrclust_core.stages.race import Race
from corrclust_core.stages.solve import prepare


def decoded(graph: MemoryGraph, options: Options, reading: ReadOptions | None = None) -> Evidence:
    return decode([load() for load in shards_of(graph, options, reading or ReadOptions())], options)


def race_of_pivots(evidence: Evidence, options: Options) -> Race:
    race = prepare(evidence, options, LOCAL, Stopwatch())
    enter_pivots(race, options, predict(race, options, LOCAL, Deadline()))
    return race
