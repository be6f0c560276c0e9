"""The figures of a period to alert on."""

import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple


class Gauge(NamedTuple):
    name: str
    meaning: str
    value: float
    label: tuple[str, str] | None = None


def row_gauges(read: int | None, rejected: int | None) -> list[Gauge]:
    """Only the reader knows these: a sketch forgets the rows that leave the window, and never sees a rejected one."""
    return _known(
        ("rows_read", "Rows read since the previous report.", read),
        ("rows_rejected", "Rows that could not be read since the previous report.", rejected),
    )


def period_gauges(figures: Mapping[str, Any]) -> list[Gauge]:
    """From `Period.figures()`, which is also what a period's summary.json holds."""
    end, cost, bound = datetime.fromisoformat(figures["end"]).timestamp(), figures["cost"], figures["lower_bound"]
    changes, vertices = figures["changes"], figures["vertices"]
    gap = None if bound is None else max(0, cost - bound) / (cost or 1)
    return [
        *_known(
            ("period_end_timestamp_seconds", "When the latest period ends.", end),
            ("lag_seconds", "How long ago the latest period ended.", max(0, time.time() - end)),
            ("rows", "Rows that the period's graph was made from.", figures["updates"]),
            ("rows_late", "Rows of closed periods that count from this one on.", figures["late_rows"]),
            ("rows_expired", "Late rows that were already outside the window.", figures["expired_rows"]),
            ("vertices", "Vertices in the period's graph.", vertices),
            ("edges", "Edges in the period's graph.", figures["edges"]),
            ("clusters", "Clusters at the end of the period.", figures["clusters"]),
            ("cost", "Disagreements of the clustering.", cost),
            ("gap_ratio", "The share of the cost that the best clustering might save.", gap),
            ("churn_ratio", "The share of the vertices that changed cluster.", changes["moved"] / (vertices or 1)),
        ),
        *(Gauge("changes", "Changes since the period before.", n, ("change", kind)) for kind, n in changes.items()),
        *(Gauge("stage_seconds", "Time by stage.", n, ("stage", stage)) for stage, n in figures["seconds"].items()),
    ]


def _known(*gauges: tuple[str, str, float | None]) -> list[Gauge]:
    return [Gauge(name, meaning, value) for name, meaning, value in gauges if value is not None]
