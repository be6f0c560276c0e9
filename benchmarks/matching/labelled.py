"""The public sets of scored pairs whose true entities are known."""

from __future__ import annotations

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.matching.generated import Pairs, matched
from benchmarks.measure import data_file
from corrclust_core import Matching


@dataclass(frozen=True)
class LabelledSet:
    folder: str
    name: str
    matcher: str
    """The kind of matcher that scored the pairs."""
    origin: str
    """Where the records come from. A check on unseen data leaves out all sets of one origin."""

    def pairs(self) -> Pairs:
        """Records are numbered in the order of the truth, since the ids of one set spell out the entity."""
        pairs, truth = (pyarrow.csv.read_csv(self._file(part)) for part in ("pairs", "truth"))
        columns = [column for column in ("source_dataset", "unique_id") if column in truth.column_names]

        def keys(table: pa.Table, side: str) -> pa.ChunkedArray:
            return pc.binary_join_element_wise(*(table[column + side].cast(pa.string()) for column in columns), "/")

        def numbered(column: str) -> np.ndarray:
            return truth[column].combine_chunks().dictionary_encode().indices.to_numpy()

        left, right = (pc.index_in(keys(pairs, side), keys(truth, "")).to_numpy() for side in ("_l", "_r"))
        sources = numbered("source_dataset") if len(columns) > 1 else None
        weights = pairs["match_weight"].to_numpy() if "match_weight" in pairs.column_names else None
        return Pairs(left, right, pairs["match_probability"].to_numpy(), numbered("entity"), sources, weights=weights)

    def matched(self, **options: Any) -> Matching:
        """Runs `match` on the file itself, as a user would. The result is in the order of the truth."""
        return matched(self._file("pairs"), self.ids(), **options)

    def ids(self) -> pa.Table:
        """The records' sources, if they have any, and their ids."""
        truth = pyarrow.csv.read_csv(self._file("truth"))
        return truth.select([name for name in ("source_dataset", "unique_id") if name in truth.column_names])

    def published(self) -> dict[str, str]:
        """The set's row of peers.tsv."""
        with open(data_file(f"{self.folder}/peers.tsv")) as file:
            return next(row for row in csv.DictReader(file, delimiter="\t") if row["name"] == self.name)

    def best_tuned(self) -> float:
        """The F1 of the best peer, at the threshold that is best for the labels."""
        return float(self.published()["splink_tuned" if self.folder == "matching" else "best_tuned"])

    def _file(self, part: str) -> Path:
        return data_file(f"{self.folder}/{self.name}/{part}.csv.gz")


def with_variants(pairs: Pairs) -> list[Pairs]:
    """Adds what another export might have given: half the records, half the pairs, or no word of the sources."""
    random = np.random.default_rng(0)

    def only(kept: np.ndarray) -> Pairs:
        weights = None if pairs.weights is None else pairs.weights[kept]
        return replace(
            pairs, left=pairs.left[kept], right=pairs.right[kept], scores=pairs.scores[kept], weights=weights
        )

    present = random.random(len(pairs.entities)) < 0.5
    half, numbers = only(present[pairs.left] & present[pairs.right]), np.cumsum(present) - 1
    sources = None if pairs.sources is None else pairs.sources[present]
    half = replace(half, left=numbers[half.left], right=numbers[half.right])
    other = only(random.random(len(pairs.left)) < 0.5) if pairs.sources is None else replace(pairs, sources=None)
    return [pairs, replace(half, entities=pairs.entities[present], sources=sources), other]


LABELLED = (
    LabelledSet("matching", "chicago", "Splink", "chicago"),
    LabelledSet("matching", "cora", "Splink", "cora"),
    LabelledSet("matching", "historical_50k", "Splink", "historical_50k"),
    LabelledSet("matching", "dblp_acm", "Splink", "dblp_acm"),
    LabelledSet("matching", "abt_buy", "Splink", "abt_buy"),
    LabelledSet("similarity", "febrl3_splink", "Splink", "febrl"),
    LabelledSet("similarity", "febrl4_splink", "Splink", "febrl"),
    LabelledSet("similarity", "affiliations_tfidf", "TF-IDF", "affiliations"),
    LabelledSet("similarity", "amazon_google_tfidf", "TF-IDF", "amazon_google"),
    LabelledSet("similarity", "affiliations_minilm", "embeddings", "affiliations"),
    LabelledSet("similarity", "amazon_google_minilm", "embeddings", "amazon_google"),
    LabelledSet("similarity", "restaurants_rapidfuzz", "string similarity", "restaurants"),
)
