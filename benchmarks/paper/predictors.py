"""The paper's three predictors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from benchmarks.paper.instances import Instance, planted
from corrclust_core.predictors.clusters import ClusterPredictor
from corrclust_core.predictors.model import ModelPredictor
from corrclust_core.predictors.prediction import Prediction, Predictor, Setting
from corrclust_core.predictors.training import LabelledRows, score, train

_TRAINING_VERTICES = 400
_FEATURES = 32
_EXACT_UP_TO = 2000
_PROBES = 512
_FILTER_DEGREE = 48


def noisy(instance: Instance, beta: float) -> ClusterPredictor:
    """The reference clustering with just the noise ε that makes it β-level: β = 1 + ε (pairs / optimum - 2)."""
    return ClusterPredictor(instance.ids, pa.array(instance.reference.labels), (beta - 1) / beta_per_noise(instance))


def beta_per_noise(instance: Instance) -> float:
    return instance.vertices * (instance.vertices - 1) / 2 / instance.reference.cost - 2


@dataclass(frozen=True)
class OnEdges:
    """Asks a predictor about listed pairs only, as corrclust does on large sparse graphs. The paper asks about all."""

    predictor: Predictor

    def predict(self, setting: Setting) -> Prediction:
        prediction = self.predictor.predict(setting)
        return replace(prediction, groups=np.full_like(prediction.groups, -1))


def embeddings(instance: Instance, dimensions: Sequence[int]) -> Iterator[np.ndarray]:
    """For each d, the d eigenvectors of the normalised Laplacian with the lowest eigenvalues, or vectors like them."""
    if instance.vertices > _EXACT_UP_TO:
        return (filtered_embedding(instance, d) for d in dimensions)
    vectors = np.linalg.eigh(-_normalised(instance).toarray())[1]
    return (np.ascontiguousarray(vectors[:, :d]) for d in dimensions)


def filtered_embedding(instance: Instance, dimension: int) -> np.ndarray:
    """Random vectors less their part outside those eigenvectors. The cosines are nearly the same."""
    matrix, orders = _normalised(instance), np.arange(_FILTER_DEGREE)
    probes = np.random.default_rng(0).choice(np.float32([-1, 1]), (instance.vertices, _PROBES))
    # Each row holds the damped Chebyshev coefficients of a step at the eigenvalue cos(angle).
    angles = np.linspace(0, 1, 1000)[:, None]
    steps = np.where(orders, 2, 1) * angles * np.sinc(orders * angles) * np.sinc(orders / _FILTER_DEGREE)
    traces = [np.sum(term * probes[:, :32]) / 32 for term in _chebyshev_terms(matrix, probes[:, :32].copy())]
    step = steps[np.argmin(np.abs(steps @ traces - dimension))].astype(np.float32)
    return sum(weight * term for weight, term in zip(step, _chebyshev_terms(matrix, probes), strict=True))


def _normalised(instance: Instance) -> csr_array:
    scale = diags_array(np.maximum(instance.similar.sum(axis=1), 1) ** -0.5)
    return csr_array(scale @ instance.similar @ scale, dtype=np.float32)


def _chebyshev_terms(matrix: csr_array, vectors: np.ndarray) -> Iterator[np.ndarray]:
    term, following, doubled = vectors, matrix @ vectors, 2 * matrix
    for _ in range(_FILTER_DEGREE):
        yield term
        term, following = following, doubled @ following - term


@dataclass(frozen=True)
class Transfer:
    """A classifier, and the graph among the vertices that it has never seen."""

    unseen: Instance
    model: ModelPredictor
    labelled: int
    f1: float
    """On the pairs of unseen vertices."""


def transfer(whole: Instance, labels: np.ndarray, labelled: int, name: str) -> Transfer:
    seen, unseen = map(np.sort, np.split(np.random.default_rng(0).permutation(whole.vertices), [labelled]))
    ids = whole.ids.take(seen)
    classifier = train(ids, whole.features[seen], ids, pa.array(labels[seen])).model.classifier
    rest = whole.among(unseen, name)
    scores = score(classifier, whole.features, LabelledRows.of(unseen, labels[unseen]), np.random.default_rng(0))
    return Transfer(rest, ModelPredictor(classifier, rest.ids, rest.features), labelled, scores.f1)


def planted_transfer(vertices: int, inside: float) -> Transfer:
    """The paper does not say what a planted vertex's features are. Ours are a random projection of its row of edges."""
    whole = planted(vertices + _TRAINING_VERTICES, inside)
    features = whole.similar @ np.random.default_rng(0).standard_normal((whole.vertices, _FEATURES))
    whole = replace(whole, features=features.astype(np.float32))
    return transfer(whole, whole.truth, _TRAINING_VERTICES, f"planted, n = {vertices}")
