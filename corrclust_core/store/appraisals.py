"""What the engine keeps of a result besides the clusters: confidence, centrality and the pairs to review."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corrclust_core.base.arrays import Float32s, Float64s, Words
from corrclust_core.storage.segments import Records
from corrclust_core.storage.table import LAST_KEY, Table

QUESTION = np.dtype([("one", "u8"), ("other", "u8"), ("odds", "f8"), ("worth", "f8"), ("is_about_settings", "i8")])
"""A pair to review: the fingerprints of its ends, and its log odds or NaN."""


class Appraisals(NamedTuple):
    """The confidence and the centrality of some vertices. Without matching, the confidence is 0."""

    confidence: Float64s
    centrality: Float32s

    @classmethod
    def of(cls, words: Words) -> Appraisals:
        confidence, centrality = words.view(np.float32).reshape(-1, 2).T
        return cls(confidence.astype(np.float64).round(4), centrality.copy())

    def records(self, keys: Words) -> Records:
        return Records.of_rows(keys, np.column_stack(self).astype(np.float32).view(np.uint64))


def questions_in(queue: Table) -> np.ndarray:
    """Gives the array of `QUESTION` that a table holds, best first."""
    return queue.within(0, LAST_KEY).words.view(QUESTION)


def queue_of(questions: np.ndarray) -> Table:
    rows = questions.view(np.uint64).reshape(-1, QUESTION.itemsize // 8)
    return Table.of([Records.of_rows(np.arange(len(rows), dtype=np.uint64), rows)])
