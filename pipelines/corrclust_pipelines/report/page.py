"""The report's sections. The page has no script and loads nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from corrclust_pipelines.console import excess, number
from corrclust_pipelines.report import charts
from corrclust_pipelines.report.markup import Markup, table, tag

Figures = dict[str, Any]

_RECENT_PERIODS = 200
_COLUMNS = ("vertices", "clusters", "cost", "born", "ended", "merged", "split", "moved", "late_rows")


def page(source: str, summaries: list[Figures]) -> str:
    """The last summary is shown in full. Summaries of periods also get their history."""
    last = summaries[-1]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content="default-src 'none'; style-src 'unsafe-inline'"),
        tag("title", f"corrclust: {source}"),
        tag("style", Markup(files(__package__).joinpath("style.css").read_text())),
    )
    subject = f"{source}, period ending {_when(last)}" if "end" in last else source
    header = tag(
        "header",
        tag("h1", "Clustering report"),
        tag("p", subject),
        _tiles(last),
        *(tag("p", note) for note in last["notes"]),
    )
    sections = [
        _costs(last),
        *(_details(last["review"]) if last["review"] else ()),
        *(_history(summaries) if "end" in last else ()),
    ]
    return "<!doctype html>" + tag("html", head, tag("body", header, tag("main", *sections)), lang="en")


def _section(title: str, explanation: str, *content: Markup, wide: bool = False) -> Markup:
    return tag("section", tag("h2", title), tag("p", explanation), *content, class_="wide" if wide else "half")


def _when(summary: Figures) -> str:
    return summary["end"][:19].replace("T", " ").removesuffix(" 00:00:00")


def _tiles(summary: Figures) -> Markup:
    cost, bound = summary["cost"], summary["lower_bound"]
    tiles = [(number(summary[name]), name) for name in ("vertices", "edges", "clusters")]
    tiles.append(
        (
            number(cost),
            "disagreements" if summary["cost_is_exact"] else f"disagreements, ± {number(summary['cost_error'])}",
        )
    )
    if bound is not None and (bound or not cost):
        tiles.append(
            (f"≤ {excess(cost, bound)}", "above the best possible")
            if cost > bound
            else ("optimal", "no clustering is better")
        )
    return tag("dl", *(tag("div", tag("dd", value), tag("dt", name)) for value, name in tiles))


def _costs(summary: Figures) -> Markup:
    ranked = sorted(summary["candidates"].items(), key=lambda item: -item[1])
    rows = [(name, cost, number(cost), "chosen" if name == summary["chosen"] else "plain") for name, cost in ranked]
    if (bound := summary["lower_bound"]) is not None:
        rows.append(("lower bound", bound, number(bound), "bound"))
    kind = "Exact disagreements" if summary["cost_is_exact"] else "Estimated disagreements"
    limit = "This run has no lower bound." if bound is None else "No clustering can go below the bound."
    return _section(
        "Cost",
        f"{kind} of each candidate; {summary['chosen']} was kept. {limit}",
        charts.bars("Cost by candidate", rows),
    )


def _sizes(sizes: list[list[int]]) -> Markup:
    shift = max(1, -(-max((size for size, _ in sizes), default=1).bit_length() // 8))
    clusters, vertices = Counter[int](), Counter[int]()
    for size, count in sizes:
        band = -(-(size - 1).bit_length() // shift)
        clusters[band] += count
        vertices[band] += size * count
    rows = []
    for band in sorted(clusters):
        low, high = (1 << shift * (band - 1)) + 1 if band else 1, 1 << shift * band
        name = str(low) if low == high else f"{low:,} to {high:,}"
        rows.append((name, vertices[band], f"{vertices[band]:,} ({clusters[band]:,})", "plain"))
    return _section(
        "Cluster sizes",
        "Vertices by the size of their cluster, with the number of clusters in brackets.",
        charts.bars("Vertices by cluster size", rows),
    )


def _details(review: Figures) -> Iterator[Markup]:
    yield _sizes(review["sizes"])
    if review["largest"]:
        explanation = "Lines are similar edges, and grey ones run between clusters. Point at a dot for its id."
        yield _section(
            "The largest clusters", explanation, charts.clusters(review["largest"], review["edges"]), wide=True
        )
    vertices = [
        (name, str(own), "alone" if rival < 0 else str(rival), margin)
        for name, own, rival, margin in review["vertices"]
    ]
    yield _section(
        "Least certain vertices",
        "The cost would rise least if these moved. At 0 the other place is just as good.",
        table(("vertex", "cluster", "next best", "cost of moving"), vertices)
        if vertices
        else tag("p", "No vertex has another place to go."),
    )
    links = [
        (a, b, f"similar, but in {one} and {other}" if weight > 0 else f"dissimilar, but both in {one}", abs(weight))
        for a, b, one, other, weight in review["links"]
    ]
    yield _section(
        "Links to review",
        "Pairs at uncertain vertices that the clusters go against. Settle them with --must-link or --cannot-link.",
        table(("vertex", "vertex", "evidence", "weight"), links)
        if links
        else tag("p", "The clusters go against none of them."),
    )


def _history(summaries: list[Figures]) -> Iterator[Markup]:
    rows, labels = [summary | summary["changes"] for summary in summaries], [_when(summary) for summary in summaries]
    for title, explanation, names in (
        ("Size over time", "The graph of each period.", ("vertices", "clusters")),
        ("Cost over time", "Disagreements in each period.", ("cost", "lower_bound")),
        ("Clusters that changed", "From each period to the next.", ("born", "ended", "merged", "split")),
        ("Vertices that changed", "From each period to the next.", ("moved", "entered", "left")),
    ):
        # In the first period everything is new, which would dwarf the rest.
        first = int("changed" in title and len(rows) > 1)
        series = {name.replace("_", " "): [row[name] for row in rows[first:]] for name in names}
        yield _section(title, explanation, charts.lines(title, labels[first:], series))
    recent = [(label, *(row[name] for name in _COLUMNS)) for label, row in zip(labels, rows, strict=True)][
        : -_RECENT_PERIODS - 1 : -1
    ]
    header = ("period ending", *(name.replace("_", " ") for name in _COLUMNS))
    yield _section("Periods", f"The last {len(recent)} of {len(rows):,}.", table(header, recent), wide=True)
