"""The report's pictures, as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from corrclust_pipelines.console import number
from corrclust_pipelines.report.markup import Markup, tag

_WIDTH = 520
_MOST_POINTS = 600


def _svg(width: int, height: int, description: str, *children: Markup) -> Markup:
    return tag("svg", *children, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)


def bars(description: str, rows: Sequence[tuple[str, float, str, str]]) -> Markup:
    """A row is a name, a length, the text after the bar, and a class."""
    longest, parts = max((length for _, length, _, _ in rows), default=0) or 1, []
    for index, (name, length, text, kind) in enumerate(rows):
        top, width = 26 * index + 2, max(1.0, 230 * length / longest)
        parts += [
            tag("text", name, x=132, y=top + 14, text_anchor="end"),
            tag("rect", x=140, y=top, width=width, height=19, rx=3, class_=kind),
            tag("text", text, x=146 + width, y=top + 14),
        ]
    return _svg(_WIDTH, 26 * len(rows) + 2, description, *parts)


def lines(description: str, labels: Sequence[str], series: Mapping[str, Sequence[float | None]]) -> Markup:
    """Values over periods, on an axis from 0. A long history shows the highest value of each stretch."""
    stride = -(-len(labels) // _MOST_POINTS)
    top = max((value for values in series.values() for value in values if value is not None), default=0) or 1
    parts = [tag("line", x1=70, x2=_WIDTH - 4, y1=y, y2=y, class_="grid") for y in (30, 95, 160)]
    parts += [tag("text", number(value), x=64, y=y + 4, text_anchor="end") for y, value in ((30, top), (160, 0))]
    parts += [tag("text", labels[0], x=70, y=178), tag("text", labels[-1], x=_WIDTH - 4, y=178, text_anchor="end")]
    for index, (name, values) in enumerate(series.items()):
        peaks = ((at, [v for v in values[at : at + stride] if v is not None]) for at in range(0, len(values), stride))
        points = [
            f"{70 + (_WIDTH - 74) * at / max(1, len(labels) - 1):.1f},{160 - 130 * max(known) / top:.1f}"
            for at, known in peaks
            if known
        ]
        if points:
            parts.append(
                tag("polyline", points=" ".join(points * (2 if len(points) == 1 else 1)), class_=f"line c{index}")
            )
            parts.append(tag("text", f"● {name}", x=70 + 110 * index, y=14, class_=f"key c{index}"))
    return _svg(_WIDTH, 184, description, *parts)


def clusters(largest: Sequence[Any], edges: Sequence[int]) -> Markup:
    """Each cluster's members on a ring, with the similar edges among all of them."""
    places, owners, dots = [], [], []
    for index, (name, size, members) in enumerate(largest):
        x, y = 135 + 265 * (index % 4), 105 + 235 * (index // 4)
        radius = 25 + 65 * math.sqrt(size / largest[0][1])
        for turn, member in enumerate(members):
            angle = 2 * math.pi * turn / len(members)
            places.append((x + radius * math.sin(angle), y - radius * math.cos(angle)))
            owners.append(index)
            dots.append(
                tag("circle", tag("title", member), cx=places[-1][0], cy=places[-1][1], r=5, class_=f"dot c{index}")
            )
        drawn = "" if len(members) == size else f", {len(members)} drawn"
        dots.append(
            tag(
                "text",
                f"cluster {name}: {number(size)} vertices{drawn}",
                x=x,
                y=y + 116,
                text_anchor="middle",
                class_="halo",
            )
        )
    paths: dict[str, list[str]] = {"between": []}
    for one, other in zip(edges[::2], edges[1::2], strict=True):
        kind = f"inside c{owners[one]}" if owners[one] == owners[other] else "between"
        paths.setdefault(kind, []).append("M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*places[one], *places[other]))
    strokes = (tag("path", d="".join(segments), class_=kind) for kind, segments in paths.items())
    return _svg(1065, 235 * -(-len(largest) // 4), "The largest clusters", *strokes, *dots)
