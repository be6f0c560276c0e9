"""What an experiment gives back, as a table and as a plot."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measure import table

_STYLES = {
    "CKLPU24": ("#d55e00", "--", ""),
    "CM23": ("#e69f00", ":", ""),
    "CLMNPT21": ("#cc79a7", "-.", ""),
    "best known": ("#000000", ":", ""),
    "dynamic": ("#0072b2", "-", "o"),
    "insertion-only": ("#56b4e9", "", "x"),
    "dynamic, edges only": ("#777777", "-", "."),
    "dynamic, refined": ("#009e73", "-", "s"),
    "insertion-only, refined": ("#7fd34e", "", "+"),
}


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    rows: list[dict[str, Any]]
    y_label: str | None = None
    """Set for a table that is also plotted, against its first column."""

    def markdown(self) -> str:
        header = list(self.rows[0])
        cells = [[_shown(row.get(name, "")) for name in header] for row in self.rows]
        return f"### {self.title}\n\n{self.note}\n\n{table(header, cells)}\n"


def _shown(value: Any) -> Any:
    if isinstance(value, float):
        return round(value) if value >= 100 else f"{value:.3g}"
    return value


def plot(tables: list[Table], path: Path) -> None:
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(max(7.0, 3.3 * len(tables)), 3.5), layout="constrained")
    for axes, result in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, strict=True):
        x_label = next(iter(result.rows[0]))
        for name, (colour, line, marker) in _STYLES.items():
            if name in result.rows[0]:
                xs, ys = ([row[column] for row in result.rows] for column in (x_label, name))
                axes.plot(xs, ys, color=colour, linestyle=line, marker=marker, markersize=5, label=name)
        axes.set(title=result.title, xlabel=x_label, ylabel=result.y_label)
        axes.title.set_fontsize(10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=8
    )
    figure.savefig(path, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
