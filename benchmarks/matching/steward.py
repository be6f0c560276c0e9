"""A steward who knows the truth, and answers the review list or picks pairs in some other way."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.matching.generated import Pairs
from corrclust_core import Matching

ROUND = 50


@dataclass(frozen=True)
class Steward:
    pairs: Pairs
    ids: pa.Table
    """The columns that name each record, in the order of the entities."""
    matched: Callable[..., Matching]

    @classmethod
    def of(cls, pairs: Pairs) -> Steward:
        return cls(pairs, pairs.records(), pairs.matched)

    def rounds(self, count: int, **options: Any) -> Iterator[Matching]:
        """Yields the result without labels, and after each round of answers to the first rows of the list."""
        answers: list[pa.Table] = []
        for _ in range(count + 1):
            yield (result := self.matched(labels=answers or None, **options))
            answers = [*answers, self.answered(result.review.slice(0, ROUND))]

    def answered(self, review: pa.Table) -> pa.Table:
        keys = zip(*(column.cast(pa.string()).to_pylist() for column in self.ids.columns), strict=True)
        entities = dict(zip(keys, self.pairs.entities.tolist(), strict=True))

        def at(end: str) -> list[int]:
            names = [f"{end}_source", end][-self.ids.num_columns :]
            return [
                entities[key]
                for key in zip(*(review[name].cast(pa.string()).to_pylist() for name in names), strict=True)
            ]

        labels = pa.array(np.where(np.equal(at("src"), at("dst")), "yes", "no"))
        return review.drop_columns("label").append_column("label", labels)

    def picked(self, seed: int, among: np.ndarray | None = None, count: int = ROUND) -> pa.Table:
        """Labels listed pairs at random. `among` marks those that may be picked."""
        allowed = np.arange(len(self.pairs.left)) if among is None else np.flatnonzero(among)
        rows, columns = np.random.default_rng(seed).permutation(allowed)[:count], {}
        for end, records in (("src", self.pairs.left[rows]), ("dst", self.pairs.right[rows])):
            names = [f"{end}_source", end][-self.ids.num_columns :]
            columns |= dict(zip(names, self.ids.take(records).columns, strict=True))
        return self.answered(pa.table(columns | {"label": pa.nulls(len(rows))}))

    def accuracy(self, labels: np.ndarray) -> dict[str, float]:
        """Gives the true precision, and the true recall among the listed pairs."""
        pairs, entities = self.pairs, self.pairs.entities

        def inside(groups: np.ndarray) -> int:
            sizes = np.unique(groups, return_counts=True)[1]
            return int(sizes @ (sizes - 1))

        is_joined, is_true = (each[pairs.left] == each[pairs.right] for each in (labels, entities))
        precision = inside(labels.astype(np.int64) << 32 | entities) / inside(labels)
        return {"precision": precision, "recall": float(is_joined[is_true].mean())}

    def covered(self, result: Matching) -> list[bool]:
        """Whether each stated interval holds the truth. It is empty if the run states none."""
        stated, true = result.summary.accuracy, self.accuracy(result.labels)
        return [stated[name][1] <= value <= stated[name][2] for name, value in true.items()] if stated else []
