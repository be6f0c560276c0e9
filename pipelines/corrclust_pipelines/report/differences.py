"""Finds where two records' fields differ, so that the page can mark it."""

import re
import unicodedata
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import groupby
from typing import Literal, NamedTuple

Kind = Literal["same", "near", "different"]
"""A word that is spelled nearly alike in both fields is `near`, except for the letters that are `different`."""

_ALONE = r"!-/:-@\[-`{-~\u060c\u3001-\u30ff\u3400-\u9fff\uff01-\uff0f"
"""Punctuation, and the characters of Chinese and Japanese, which have no spaces between their words."""
_WORD = re.compile(rf"\s+|[{_ALONE}]|[^\s{_ALONE}]+")
_MOST_ALIGNED, _MOST_LETTERS, _RUN = 200, 60, 5
_NEARLY_ALIKE = 0.6
_VIRAMA = 9


class Span(NamedTuple):
    text: str
    kind: Kind


def marked(one: str, other: str) -> tuple[list[Span], list[Span]]:
    """Cuts each of two texts into spans. Against an empty field, nothing counts as different."""
    if one == other or not one or not other:
        return _joined([Span(one, "same")]), _joined([Span(other, "same")])
    ours, theirs = _WORD.findall(one), _WORD.findall(other)
    if max(len(ours), len(theirs)) > _MOST_ALIGNED:
        return _joined(_by_runs(ours, theirs)), _joined(_by_runs(theirs, ours))
    left, right = list[Span](), list[Span]()
    for tag, start, end, first, last in SequenceMatcher(str.isspace, ours, theirs, autojunk=False).get_opcodes():
        texts = "".join(ours[start:end]), "".join(theirs[first:last])
        spans = [[Span(text, "same")] for text in texts] if tag == "equal" else _by_letters(*texts)
        left, right = left + spans[0], right + spans[1]
    return _joined(left), _joined(right)


def _by_letters(one: str, other: str) -> list[list[Span]]:
    both = _letters(one), _letters(other)
    ours, theirs = ([letter.casefold() for letter in letters] for letters in both)
    matcher = SequenceMatcher(None, ours, theirs, autojunk=False)
    if max(map(len, both)) > _MOST_LETTERS or matcher.ratio() < _NEARLY_ALIKE:
        return [[Span(one, "different")], [Span(other, "different")]]
    return [
        [
            Span("".join(letters[ends[2 * side] : ends[2 * side + 1]]), "near" if tag == "equal" else "different")
            for tag, *ends in matcher.get_opcodes()
        ]
        for side, letters in enumerate(both)
    ]


def _letters(text: str) -> list[str]:
    """What is drawn as one stays together: a letter with its accents and vowel signs, or consonants at a virama."""
    letters: list[str] = []
    for character in text:
        if letters and (unicodedata.category(character)[0] == "M" or unicodedata.combining(letters[-1][-1]) == _VIRAMA):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _by_runs(ours: list[str], theirs: list[str]) -> list[Span]:
    """Aligning long texts takes too long. In them, a word is the same if both have a run of words around it."""

    def runs(words: list[str]) -> Iterator[tuple[str, ...]]:
        return zip(*(words[skip:] for skip in range(_RUN)), strict=False)

    shared, kinds = set(runs(theirs)), list[Kind](["different"] * len(ours))
    for place, run in enumerate(runs(ours)):
        if run in shared:
            kinds[place : place + _RUN] = ["same"] * _RUN
    return list(map(Span, ours, kinds))


def _joined(spans: list[Span]) -> list[Span]:
    groups = groupby((span for span in spans if span.text), lambda span: span.kind)
    return [Span("".join(span.text for span in group), kind) for kind, group in groups]
