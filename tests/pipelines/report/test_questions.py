"""The page on which a steward answers pairs."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrclust_core.base.sources import MARK
from corrclust_core.files.filesystem import LOCAL
from corrclust_core.formats.judged import read_judged
from corrclust_pipelines.report.charts import histogram
from corrclust_pipelines.report.questions import answer_sheet, questions_of
from tests.pipelines.outputs import figures, rows, write_rows
from tests.pipelines.report.browser import HOSTILE

IDS = ["=1+1", HOSTILE[0], 'a,"b"', "007", "محمد", "山田", "x" * 300, "'@y", "8", "9"]
NOTES = ["שלום עולם", HOSTILE[1], "two\nlines", "長い文章。" * 400, HOSTILE[2]]
MATCH = "match pairs.csv --records people.csv -o out.csv --threshold 0.5"


@pytest.fixture
def page(corrclust, browser, request):
    """Opens the page of five separate pairs, and gives the review list."""
    scores = (0.6, 0.65, 0.4, 0.35, 0.7)
    write_rows("pairs.csv", [{"src": IDS[2 * i], "dst": IDS[2 * i + 1], "score": scores[i]} for i in range(5)])
    names = ["Ann Lee", "Anne Lee"]
    write_rows(
        "people.csv",
        [{"id": IDS[i], "name": names[i % 2], "note": NOTES[i // 2], "test": request.node.name} for i in range(10)],
    )
    corrclust(MATCH, "--review review.csv --summary run.json")
    corrclust("report run.json -o report.html")
    browser.open("report.html")
    return rows("review.csv")


def test_answers_on_the_page_decide_the_next_run(corrclust, browser, page):
    wanted = ["no" if row["decision"] == "together" else "yes" for row in page]
    browser.press(wanted[0][0])
    browser.click(f"#{wanted[1]}")
    browser.press("u")
    browser.press("z")
    assert browser.texts("#place") == ["Pair 3 of 5"]
    browser.open("report.html")
    assert browser.texts("#place, #status") == ["Pair 3 of 5", "2 answered. Not yet saved to a file."]
    browser.press("я", code=f"Key{wanted[2][0].upper()}")
    browser.press("ArrowRight")
    browser.press("y", modifiers=2)  # With Ctrl it is the browser's key.
    browser.press("U")
    saved = rows(name := browser.download("#save"))
    assert browser.texts("#status") == [f"4 answered. Saved as {name}."]
    assert [row["label"] for row in saved] == [*wanted[:3], "unsure"]
    assert [row["decision"] for row in saved] == [page[place]["decision"] for place in (0, 1, 2, 4)]
    assert not any(row[end].startswith("=") for row in saved for end in ("src", "dst"))

    write_rows("labels-2020.csv", [page[0] | {"label": "yes" if wanted[0] == "no" else "no"}])
    corrclust(MATCH, "--labels labels-*.csv")
    cluster = {row["vertex"]: row["cluster"] for row in rows("out.csv")}
    changed = [(cluster[row["src"]] == cluster[row["dst"]]) != (row["decision"] == "together") for row in page]
    assert changed == [True, True, True, False, False]


def test_each_pair_shows_its_ids_and_whole_fields_as_text_in_the_order_of_the_list(browser, page):
    for place, row in enumerate(page):
        browser.click(f"#overview :nth-child({place + 1})")
        assert browser.texts(".pair thead th") == ["id", row["src"], row["dst"]]
        assert browser.texts(".pair td")[:4] == [row[name] for name in ("src_name", "dst_name", "src_note", "dst_note")]
        assert browser.texts(".pair mark.different") == ["e"] and row["src_note"] in NOTES
    assert browser.value("document.title") == "corrclust: run.json" and not browser.texts("img")
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")


def test_the_page_leads_with_accuracy_and_warnings_and_keeps_its_answers_to_itself(corrclust, browser, page):
    browser.press("y")
    assert not any(name in browser.value("JSON.stringify(localStorage)") for name in IDS[4:7])
    summary = figures("run.json") | {"warnings": ["Look out."], "notes": ["Look out.", "A note."]}
    summary["accuracy"] = {"labels": 50, "level": 0.9, "precision": [0.93, 0.88, 0.97], "recall": [0.8, 0.7, 0.9]}
    summary["review"]["pairs"][0][2] = None
    Path("run.json").write_text(json.dumps(summary))
    corrclust("report run.json -o report.html")
    browser.open("report.html")
    assert browser.texts("header dd") == ["10", "5", "7", "0.93 0.88 to 0.97", "0.80 0.70 to 0.90"]
    assert browser.texts(".warning, #status") == ["Look out.", "0 answered."]
    assert "did not list" in browser.texts(".pair p")[0]


def test_a_source_stays_on_its_side_with_its_fields():
    crm, shop = f"crm{MARK}9", f"shop{MARK}1"
    pairs = [[crm, shop, 0.5, "apart"], [shop, crm, 0.5, "apart"]]
    first, second = questions_of({"pairs": pairs, "fields": ["name"], "records": [[shop, "Bo"], [crm, "Ann"]]})
    assert first == second and first.names == (crm, shop) and first.fields[0].spans[0][0].text == "Ann"


CELLS = st.text("'=-1 a,;\"#\té", min_size=1, max_size=4).filter(str.strip)


@settings(max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4), st.sampled_from(["", f"s{MARK}", f"@s{MARK}"]))
def test_the_saved_lines_read_back_as_the_same_ids(tmp_path_factory, ends, source):
    pairs = [[source + one, source + other, None, "apart"] for one, other in ends]
    sheet, path = answer_sheet({"pairs": pairs}), tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_text(f"{sheet['header']},label\n" + "".join(f"{line},yes\n" for line in sheet["lines"]))
    found = read_judged([str(path)], LOCAL).to_pylist()
    assert [[row["src"], row["dst"], row["origin"]] for row in found] == [[*pair[:2], 1] for pair in pairs]


@given(st.dictionaries(st.integers(0, 199), st.integers(1, 10**9), min_size=1, max_size=5), st.floats(0, 1))
def test_the_drawn_histogram_has_all_pairs_and_the_threshold_in_its_column(some, threshold):
    chart = histogram([some.get(place, 0) for place in range(200)], threshold)
    assert sum(column.pairs for column in chart.columns) == sum(some.values()) and len(chart.columns) <= 51
    around = [column for column in chart.columns if column.x - 0.2 <= chart.threshold <= column.x + chart.width + 1.2]
    assert any(column.low <= threshold <= column.high for column in around)
    assert max(column.height for column in chart.columns) == 130
