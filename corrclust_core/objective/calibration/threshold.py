"""Decides what kind of list the pairs are, and from that their threshold and how they are weighed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corrclust_core.graphs.graph import Labels
from corrclust_core.objective.calibration import rivalry
from corrclust_core.objective.calibration.listing import CLIQUES, Listing
from corrclust_core.objective.calibration.places import ROUNDING
from corrclust_core.objective.calibration.probabilities import by_coherence
from corrclust_core.objective.calibration.settings import Weighing
from corrclust_core.objective.calibration.similarity import Curve, end_of_hump, lowest_partners, wide_gap
from corrclust_core.objective.strengths import CERTAIN, log_odds

TOO_FEW = "there are too few pairs to check the scores against, so even odds decide"
UNSCORED = "the pairs have no scores that tell them apart"

_LEAST_LINKS, _LEAST_SEARCH = 50, 10
_WIDE = 4.0
"""Most of a matcher's probabilities span more log odds than this."""
_NEAR_COPY = 0.75
"""Most near copies score at least this."""
_SOME_GROUPS = 0.3
"""Where fewer paths of two links are closed, the pairs are chance neighbours, or chains and stars."""


class Choice(NamedTuple):
    cut: float
    reason: str
    weighing: Weighing = "odds"
    is_a_guess: bool = False
    """Whether true and false scores seem to overlap, with no gap to put the threshold in."""
    links: Listing | None = None
    """The links above the cut, where it leaves some pairs out and their groups have been looked at."""


def choose_threshold(listing: Listing, sources: Labels | None, kept: float | None) -> Choice:
    """`sources` number those without duplicates, and are else -1. `kept` is the cut of the period before."""
    odds, start = listing.own_odds, kept or 0.0
    standing = "nothing in the graph speaks against " + ("even odds" if start == 0 else "that of the period before")
    if len(odds) and listing.is_unscored:
        are_true = sources is None and odds[0] > 0 and not listing.is_tangle
        weighing = _of_true_pairs(listing).weighing if are_true else "odds"
        return Choice(0.0, UNSCORED, weighing)
    if len(odds) < 2 * _LEAST_LINKS:
        if len(odds) >= 2 * _LEAST_SEARCH and sources is None and _is_a_search(listing) and listing.closure < CLIQUES:
            return _of_true_pairs(listing)
        return Choice(0.0, TOO_FEW)
    if np.abs(odds).min() >= CERTAIN:
        return Choice(0.0, "every pair is marked as true or as false")
    if sources is not None:
        are_two = len(np.unique(sources)) <= 2
        if not (are_two or listing.has_probabilities):
            return _for_similarities(listing)._replace(weighing="odds")
        fates = rivalry.fates(listing.odds, sources)
        found = by_coherence(listing, listing.odds.select(fates <= rivalry.CONFIRMS), start, False) or (start, standing)
        if are_two:
            doubt = 4 if kept is not None else 1 if listing.has_probabilities else 0  # How much the start is trusted.
            return Choice(*rivalry.by_rivalry(listing, fates, found[0], doubt) or found)
        return Choice(*found)
    if not (listing.has_probabilities or listing.is_two_sided):
        return _for_similarities(listing)
    if _is_a_search(listing):
        return _of_true_pairs(listing)
    return Choice(*by_coherence(listing, listing.odds, start, True) or (start, standing))


def _is_a_search(listing: Listing) -> bool:
    """Near copies crowd towards 1 as probabilities do. But they span a narrow range, or come as lists or trees."""
    if listing.own_odds.min() <= 0 or listing.is_two_sided or listing.is_tangle:
        return False
    measured = listing.own_odds[listing.own_odds < ROUNDING]
    is_narrow = not len(measured) or np.ptp(np.quantile(measured, [0.1, 0.9])) < _WIDE
    return bool(is_narrow or listing.neighbours > 1 or listing.closure < _SOME_GROUPS)


def _for_similarities(listing: Listing) -> Choice:
    if (gap := wide_gap(listing)) and gap[0] < _NEAR_COPY:
        return _at(listing, sum(gap) / 2, f"no score lies between {gap[0]:.2g} and {gap[1]:.2g}")
    curve, lowest = Curve.of(listing), lowest_partners(listing)
    hump, (low, middle) = end_of_hump(listing, curve), curve.clearest()
    are_doubtful = _seem_false(listing, hump or curve.is_clear * middle) or (hump and _are_loose(listing))
    if not (listing.is_tangle or are_doubtful):
        return _of_true_pairs(listing)
    if hump and not (curve.is_clear and listing.is_tangle):
        return _at(listing, hump, "the scores below it form a hump, as chance likeness does")
    if curve.is_clear or low <= lowest or listing.neighbours < 2 or listing.closure < _SOME_GROUPS:
        return _at(listing, middle, "the links above it form the clearest groups")._replace(
            is_a_guess=not curve.is_clear
        )
    reason = "no gap parts true scores from false ones, and nearly every record has a link above this one"
    return Choice(float(log_odds(lowest)), reason, "places", True)


def _at(listing: Listing, threshold: float, reason: str) -> Choice:
    """What is left above the threshold may be separate groups that are too large for their lists."""
    links = listing.above(cut := float(log_odds(threshold)))
    outgrow = listing.neighbours > 1 and len(links.own_odds) and links.group_sizes.max() > 2 * listing.neighbours
    are_groups = outgrow and links.closure < CLIQUES and not links.is_tangle
    return Choice(cut, reason, "groups", links=links) if are_groups else Choice(cut, reason)


def _seem_false(listing: Listing, end: float) -> bool:
    """Among separate groups, near copies may well lie apart from exact ones. But few of them score as low as these."""
    are_low = np.mean(listing.scores < (min(end, 0.5) if listing.closure >= CLIQUES else 0.5)) > 0.05
    return bool(are_low or np.median(listing.scores) < min(end, _NEAR_COPY))


def _are_loose(listing: Listing) -> bool:
    """Whether the small groups look as if chance had made them: some triples are open, and some closed."""
    triples = listing.degrees[listing.group_sizes == 3]
    is_mixed = len(triples) >= 30 and 0.1 < 1 - 1.5 * np.mean(triples == 1) < 0.8  # An open one has two such ends.
    return bool(is_mixed or (listing.neighbours == 1 and listing.groups.bridge_degree != 2))


def _of_true_pairs(listing: Listing) -> Choice:
    cut = 0.0 if (lowest := float(listing.own_odds.min())) > 1 else lowest - 1
    reason = "the pairs form separate groups, and nothing suggests that those with the lower scores are false"
    return Choice(cut, reason, "cliques" if listing.closure >= CLIQUES else "groups")
