import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corrclust_pipelines.report.differences import marked

TEXTS = st.text("ab A.\n山ש\u0301", max_size=12)


def shown(spans):
    return "".join({"same": "{}", "near": "({})", "different": "[{}]"}[kind].format(text) for text, kind in spans)


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("Ann Lee, Leeds", "Anne Lee, York", ["(Ann) Lee, [Leeds]", "(Ann)[e] Lee, [York]"]),
        ("ACME Inc.", "Acme Inc", ["(ACME) Inc[.]", "(Acme) Inc"]),
        ("東京都千代田区", "東京都中央区", ["東京都[千代田]区", "東京都[中央]区"]),
        ("Ame\u0301lia", "Amelia", ["(Am)[e\u0301](lia)", "(Am)[e](lia)"]),
        ("प्रियंका", "प्रीयंका", ["[प्रि](यंका)", "[प्री](यंका)"]),
        ("", "York", ["", "York"]),
    ],
)
def test_words_that_differ_are_marked_and_the_letters_of_those_nearly_alike(one, other, expected):
    assert list(map(shown, marked(one, other))) == expected


def test_in_a_long_text_one_changed_word_is_found_though_it_also_stands_elsewhere():
    words = [f"w{number}" for number in range(2000)]
    one, other = marked(" ".join(words), " ".join([*words[:900], "w7", *words[901:]]))
    assert [[text for text, kind in spans if kind != "same"] for spans in (one, other)] == [["w900"], ["w7"]]


@settings(max_examples=100)
@given(TEXTS, TEXTS, st.sampled_from([1, 60]))
def test_marking_loses_no_text(one, other, times):
    texts = one * times, other * times
    both = marked(*texts)
    assert tuple("".join(span.text for span in spans) for spans in both) == texts
    if one and other and times == 1:
        assert any(span.kind != "same" for spans in both for span in spans) == (one != other)
