"""From the `predictor` option to a predictor."""

from __future__ import annotations

from corrclust_core.formats import Files, read_clustering, read_vectors
from corrclust_core.options import Options
from corrclust_core.predictors.clusters import ClusterPredictor
from corrclust_core.predictors.embeddings import EmbeddingPredictor
from corrclust_core.predictors.function import FunctionPredictor
from corrclust_core.predictors.prediction import Predictor
from corrclust_core.predictors.spectral import SpectralPredictor


def load_predictor(options: Options, files: Files) -> Predictor | None:
    option = options.predictor
    if not isinstance(option, str):
        return FunctionPredictor(option) if callable(option) else option
    kind, _, path = option.partition(":")
    if kind == "clusters":
        return ClusterPredictor(*read_clustering(path, files=files))
    if kind == "embeddings":
        return EmbeddingPredictor(*read_vectors(path, files=files))
    return SpectralPredictor() if kind == "spectral" else None
