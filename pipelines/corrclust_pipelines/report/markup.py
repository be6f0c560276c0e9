"""HTML in which everything is escaped unless it was built here, so that an id can never become markup."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from corrclust_pipelines.console import number


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An underscore in an attribute's name is a dash, and one at its end is dropped."""
    spelled = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(_text(value))}"' for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children)
    return Markup(f"<{name}{spelled}>" if name == "meta" else f"<{name}{spelled}>{inner}</{name}>")


def _text(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    cells = (
        tag("tr", *(tag("td", value if isinstance(value, str) else number(value)) for value in row)) for row in rows
    )
    return tag(
        "div",
        tag("table", tag("thead", tag("tr", *(tag("th", name) for name in header))), tag("tbody", *cells)),
        class_="rows",
    )
