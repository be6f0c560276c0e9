"""Computes the coordinates of the report's charts, which `templates/charts.html` draws."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

WIDTH = 520
_MOST_POINTS, _MOST_COLUMNS = 600, 50

Point = tuple[float, float]


class Bar(NamedTuple):
    name: str
    width: float
    text: str
    kind: str


class LineChart(NamedTuple):
    labels: Sequence[str]
    top: float
    series: dict[str, list[Point]]


class Column(NamedTuple):
    x: float
    height: float
    low: float
    high: float
    pairs: int


class Histogram(NamedTuple):
    columns: list[Column]
    width: float
    levels: list[tuple[int, float]]
    """Some counts, each with its height."""
    threshold: float
    """Where the threshold stands on the horizontal axis."""


class Ring(NamedTuple):
    name: int
    size: int
    centre: Point
    dots: list[tuple[str, Point]]


def bars(rows: Sequence[tuple[str, float, str, str]]) -> list[Bar]:
    """Lays out a bar for each row of a name, a length, the text after the bar, and a CSS class."""
    longest = max((length for _, length, _, _ in rows), default=0) or 1
    return [Bar(name, round(max(1.0, 230 * length / longest), 1), text, kind) for name, length, text, kind in rows]


def lines(labels: Sequence[str], series: Mapping[str, Sequence[float | None]]) -> LineChart:
    """Lays out values over periods, on an axis from 0. A long history shows the highest value of each stretch."""
    stride = -(-len(labels) // _MOST_POINTS)
    top = max((value for values in series.values() for value in values if value is not None), default=0) or 1
    drawn = {}
    for name, values in series.items():
        peaks = ((at, [v for v in values[at : at + stride] if v is not None]) for at in range(0, len(values), stride))
        points = [
            (round(70 + (WIDTH - 74) * at / max(1, len(labels) - 1), 1), round(160 - 130 * max(known) / top, 1))
            for at, known in peaks
            if known
        ]
        drawn[name] = points * (2 if len(points) == 1 else 1)
    return LineChart(labels, top, drawn)


def histogram(counts: Sequence[int], threshold: float) -> Histogram:
    """Lays out equal bins from 0 to 1, as far as they have pairs or the threshold. Heights are logarithmic."""
    used = [place for place, count in enumerate(counts) if count] + [min(int(threshold * len(counts)), len(counts) - 1)]
    step = 1
    while max(used) - min(used) >= step * _MOST_COLUMNS:
        step *= 2
    starts = range(min(used) // step * step, max(used) + 1, step)
    sums, width = [sum(counts[start : start + step]) for start in starts], (WIDTH - 80) / len(starts)

    def x(place: float) -> float:
        return round(70 + width * (place - starts[0]) / step, 1)

    def height(count: int) -> float:
        return round(130 * math.log(2 * count) / math.log(2 * max(sums)), 1) if count else 0

    columns = [
        Column(x(start), height(count), start / len(counts), (start + step) / len(counts), count)
        for start, count in zip(starts, sums, strict=True)
    ]
    levels = [(10**power, height(10**power)) for power in range(len(str(max(sums)))) if max(sums)]
    return Histogram(columns, round(width - 1, 1), levels, x(threshold * len(counts)))


def circle(centre: Point, radius: float, count: int) -> list[Point]:
    angles = (2 * math.pi * turn / count for turn in range(count))
    return [(round(centre[0] + radius * math.sin(a), 1), round(centre[1] - radius * math.cos(a), 1)) for a in angles]


def rings(largest: Sequence[Any], edges: Sequence[int]) -> tuple[list[Ring], dict[str, list[tuple[Point, Point]]]]:
    """Places each cluster's members on a ring, and sorts the similar edges among all of them by CSS class."""
    drawn = []
    for index, (name, size, members) in enumerate(largest):
        centre = 135 + 265 * (index % 4), 105 + 235 * (index // 4)
        points = circle(centre, 25 + 65 * math.sqrt(size / largest[0][1]), len(members))
        drawn.append(Ring(name, size, centre, list(zip(members, points, strict=True))))
    places = [(owner, point) for owner, ring in enumerate(drawn) for _, point in ring.dots]
    strokes: dict[str, list[tuple[Point, Point]]] = {"between": []}
    for one, other in zip(edges[::2], edges[1::2], strict=True):
        (owner, start), (other_owner, end) = places[one], places[other]
        strokes.setdefault(f"inside c{owner}" if owner == other_owner else "between", []).append((start, end))
    return drawn, strokes
