"""Asks the chosen predictor about the graph of a race."""

from __future__ import annotations

from corrclust_core.base.options import Options, predictor_of
from corrclust_core.files.filesystem import Files
from corrclust_core.predictors.loading import load_predictor
from corrclust_core.predictors.prediction import Prediction, Setting
from corrclust_core.stages.race import Race


def predict(race: Race, options: Options, files: Files) -> Prediction | None:
    if (predictor := load_predictor(options, files)) is None:
        return None
    names = race.evidence.vertices.names
    prediction = predictor.predict(Setting(names, race.evidence.sparsifier, options.seed, race.threads))
    if prediction.unknown and predictor_of(options).path:  # A file may have the wrong ids.
        race.notes.append(f"The predictor does not know {prediction.unknown:,} of the {len(names):,} vertices.")
    return prediction
