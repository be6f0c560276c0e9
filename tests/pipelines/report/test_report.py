import json
import os
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from corrclust_core import Options
from corrclust_core.config.resolve import resolve
from corrclust_core.entities.outputs import OutputSpec
from corrclust_core.execute.whole import cluster_whole
from tests.graphs import block, labels_of, matrix, planted, shards_of
from tests.oracles import disagreements
from tests.pipelines.outputs import figures, write_rows
from tests.pipelines.report.browser import HOSTILE


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def rendered(browser):
    """The page as a browser has parsed and run it."""

    def render(path):
        browser.open(path)
        return Page(browser.value("document.documentElement.outerHTML"))

    return render


def test_ids_stay_text_in_a_browser(corrclust, rendered):
    pairs = [(HOSTILE[0], HOSTILE[1]), (HOSTILE[1], HOSTILE[2])]
    write_rows("log.csv", [{"src": one, "dst": other} for one, other in pairs])
    corrclust("cluster log.csv -o out.csv --summary run.json")
    corrclust("report run.json -o report.html")
    page = rendered("report.html")
    assert set(HOSTILE) <= set(page.texts)
    assert not {"script", "img", "link"} & set(page.tags)
    assert {"corrclust: run.json", "optimal", "Cluster sizes", "The largest clusters", "Links to review"} <= set(
        page.texts
    )


def test_a_history_shows_how_clusters_changed(corrclust, rendered):
    corrclust("generate -o log.csv --vertices 100 --days 5")
    corrclust("recluster log.csv --state state -o out --every 1d --window 2d --effort fast")
    corrclust("report out -o report.html")
    page = rendered("report.html")
    assert {"Clusters that changed", "The last 5 of 5.", "2026-01-06", "Least certain vertices"} <= set(page.texts)
    assert page.tags.count("polyline") == 10


def test_the_page_does_not_grow_with_the_graph_or_its_ids(corrclust):
    name = "x" * 500
    write_rows("log.csv", [{"src": f"{name}{u}", "dst": f"{name}{v}"} for u, v in planted(500, 10, 0.7, 0.02)[0]])
    corrclust("cluster log.csv -o out.csv --summary run.json --effort fast")
    corrclust("report run.json -o report.html")
    review = figures("run.json")["review"]
    assert [len(review[key]) for key in ("largest", "vertices", "links")] == [8, 40, 40]
    assert Path("report.html").stat().st_size < 200_000


def test_the_least_certain_vertices_have_the_cheapest_moves():
    edges, _ = planted(60, 5, 0.7, 0.15)
    result = cluster_whole(shards_of(block(edges)), resolve(Options()), OutputSpec(report=True))
    similar, labels = matrix(edges, 60), labels_of(result)

    def cost_of(vertex, target):
        return disagreements(similar, np.where(np.arange(60) == vertex, target, labels)) - result.summary.cost

    others = [
        set(labels[similar[v] > 0]) - {labels[v]} | ({-1} if np.sum(labels == labels[v]) > 1 else set())
        for v in range(60)
    ]
    cheapest = sorted(min(cost_of(vertex, target) for target in others[vertex]) for vertex in range(60))
    listed = result.summary.review["vertices"]
    assert [margin for *_, margin in listed] == cheapest[:40]
    assert all(cost_of(int(name), rival) == margin and labels[int(name)] == own for name, own, rival, margin in listed)
    assert all(
        similar[int(u), int(v)] and labels[int(u)] != labels[int(v)] for u, v, *_ in result.summary.review["links"]
    )


@pytest.mark.parametrize("content", ["vertex,cluster", "[]", json.dumps({"version": 1, "candidates": {}})])
def test_a_file_that_is_no_summary_is_refused(corrclust, content):
    Path("run.json").write_text(content)
    assert "cluster --summary" in corrclust("report run.json -o report.html", expect=2).err
    assert os.listdir() == ["run.json"]


def test_doubtful_entities_show_their_records_as_text_beside_the_components(corrclust, rendered):
    scores = {(0, 1): 0.99, (1, 2): 0.99, (0, 2): 0.4, (2, 3): 0.6, (0, 3): 0.02, (3, 4): 0.99}
    write_rows("pairs.csv", [{"src": one, "dst": other, "score": score} for (one, other), score in scores.items()])
    write_rows("people.csv", [{"id": i, HOSTILE[0]: HOSTILE[1 + i % 2]} for i in range(5)])
    corrclust("match pairs.csv --records people.csv -o out.csv --summary run.json")
    corrclust("report run.json -o report.html")
    page, html = rendered("report.html"), Path("report.html").read_text()
    assert {*HOSTILE, "corrclust: 2 entities", "Components: 1 group", "Doubtful entities"} <= set(page.texts)
    assert not {"img", "link"} & set(page.tags) and page.tags.count("script") == 2  # Its own, and that script's data.
    assert [html.count(f'class="{kind}"><title>') for kind in ("cut", "forced")] == [1, 1]
