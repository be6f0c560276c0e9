"""Runs the paper's algorithm for general graphs, and enters its clustering in the race."""

from __future__ import annotations

from corrclust_core.base.options import Options
from corrclust_core.candidates.program import solve_program
from corrclust_core.candidates.regions import grow_by_lengths, grow_by_prediction
from corrclust_core.predictors.prediction import Prediction
from corrclust_core.stages.race import Race

_PROGRAM_WORK = {"none": 2e8, "fast": 2e6, "default": 3e7, "best": 5e8}


def enter_regions(race: Race, options: Options, by_program: bool, prediction: Prediction | None) -> None:
    if by_program:
        solution = solve_program(race.evidence.network, work := _PROGRAM_WORK[options.effort])
        if solution.unsolved:
            race.notes.append(
                f"The linear program stopped at its work limit of {work:,.0f} steps in {solution.unsolved:,} "
                "of the graph's components, so the lp+regions candidate has no guarantee there."
            )
        race.enter("lp+regions", grow_by_lengths(race.evidence.sparsifier, solution.lengths).labels)
    elif prediction is not None:
        race.enter("predictor+regions", grow_by_prediction(race.evidence.sparsifier, prediction).labels)
    else:
        race.notes.append("The dissimilar pairs are not all known and there is no predictor, so pivot stands in.")
