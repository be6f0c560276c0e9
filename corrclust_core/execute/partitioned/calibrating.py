"""The settings of a matching job that is solved in parts. They are read off a sample, and hold for every part.

The sample's core is the vertices of lowest rank, which are a random choice. It has their rows and those of their
neighbours, which is as far as the checks look. The rows of the next vertices add to the sample of best scores.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corrclust_core.base.arrays import Int32s
from corrclust_core.config.resolve import require_sources
from corrclust_core.execute.partitioned.profile import MinHashIndex, Profile
from corrclust_core.execute.partitioned.round_state import room_of
from corrclust_core.execute.partitioned.rows import VertexRows
from corrclust_core.graphs.graph import Graph, Labels, from_edges
from corrclust_core.graphs.matrices import sum_graphs
from corrclust_core.objective.calibration.choosing import choose_calibration
from corrclust_core.objective.calibration.listing import Listing

_LARGEST_CORE = 1 << 17
_SHARE_OF_A_PART = 0.5
_WIDE = 2
"""Further rows, which come without their neighbours', may take that share divided by this."""
_ENOUGH = 100

RankPairs = Int32s
"""An array (2, entries) with the ranks of a row's vertex and of its neighbour."""


class Proposal(NamedTuple):
    pairs: RankPairs
    """The pairs of the vertices that may be in the core."""
    paired: Labels
    """The sources that are in some pair."""
    linked_inside: Labels


class Choice(NamedTuple):
    core: int
    wide: int
    members: Int32s
    linked_inside: Int32s
    """The sources inside which some pair is listed."""


def _pairs(rows: VertexRows, graph: Graph) -> RankPairs:
    return np.stack([rows.members[graph.rows()], graph.neighbours])


def _affordable(loads: NDArray[np.number], profile: Profile) -> int:
    """Says how many of the first loads the sample has room for."""
    return max(1, int(np.searchsorted(np.cumsum(loads, dtype=np.float64), _SHARE_OF_A_PART * room_of(profile))))


def propose(rows: VertexRows, minhashes: MinHashIndex) -> Iterator[Proposal]:
    profile = minhashes.profile
    core = _affordable(profile.loads[:_LARGEST_CORE], profile)
    for sample in rows.samples if profile.model.is_matching else ():
        pairs = _pairs(rows, sample.known)
        one, other = profile.sources_at(pairs)
        yield Proposal(pairs[:, pairs[0] < core], np.unique(one), np.unique(one[one == other]))


def choose(proposals: Iterable[Proposal], minhashes: MinHashIndex) -> Choice | None:
    profile = minhashes.profile
    if not (found := list(proposals)):
        return None
    known, paired = profile.model.sources, np.unique(np.concatenate([some.paired for some in found]))
    require_sources([known[number] for number in paired], profile.execution.output.record_sources, "--records")
    own = np.arange(_affordable(profile.loads[:_LARGEST_CORE], profile), dtype=np.int32)
    pairs = np.hstack([np.stack([own, own]), *(some.pairs for some in found)])
    seeds, reached = pairs[:, np.argsort(pairs[0], kind="stable")]
    reached, firsts = np.unique(reached, return_index=True)
    core = _affordable(np.bincount(seeds[firsts], profile.loads[reached], len(own)), profile)
    wide = max(core, len(own) // _WIDE)
    members = np.union1d(
        reached[seeds[firsts] < core], np.append(own[:wide], profile.linked[profile.links.judged[:, 0]])
    )
    return Choice(core, wide, members, np.unique(np.concatenate([some.linked_inside for some in found])))


def draw(rows: VertexRows, choice: Choice | None) -> Iterator[VertexRows]:
    if choice and len(rows := rows.where(np.isin(rows.members, choice.members))):
        yield rows


def calibrate(drawn: Iterable[VertexRows], choice: Choice | None, minhashes: MinHashIndex) -> MinHashIndex:
    if choice is None:
        return minhashes
    profile, rows = minhashes.profile, VertexRows.joined(list(drawn))
    judged = np.column_stack([profile.linked[profile.links.judged[:, :2]], profile.links.judged[:, 2:]])
    ends = (rows.members, judged[:, 1], *(sample.known.neighbours for sample in rows.samples))
    vertices, graphs = np.unique(np.concatenate(ends)), []
    for sample in rows.samples:
        one, other = np.searchsorted(vertices, _pairs(rows, sample.known))
        once = (one < other) | ~np.isin(sample.known.neighbours, rows.members)
        graphs.append(from_edges(len(vertices), one[once], other[once], sample.known.weights[once]))
    judged[:, :2] = np.searchsorted(vertices, judged[:, :2])
    model, config = profile.model.with_pairs_inside(choice.linked_inside.tolist()), profile.execution.config
    sources = profile.sources_at(vertices)
    sides, exclusive = model.sides_of(sources), model.exclusive_of(sources)
    listing = Listing(sum_graphs(graphs), sides, choice.core, choice.wide)
    calibration = model.calibration or choose_calibration(listing, config, exclusive, judged)[0]
    if choice.core < min(_ENOUGH, len(profile.loads)) and config.threshold is None and not model.calibration:
        warning = (
            f"There was room to check the scores around only {choice.core:,} records. More --memory would give a surer "
            "threshold, or you can give a --threshold."
        )
        calibration = replace(calibration, warnings=[*calibration.warnings, warning])
    return minhashes._replace(profile=replace(profile, model=model.calibrated(calibration, config)))
