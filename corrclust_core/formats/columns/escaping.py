"""The apostrophe that keeps a spreadsheet from running a cell as a formula, and the way back to the cell's text."""

import pyarrow as pa
import pyarrow.compute as pc

from corrclust_core.base.sources import MARK

FORMULA = r"(?: *[-=+@]|[\t\r])"
"""How a cell starts that a spreadsheet would run."""
NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def are_formulas(column: pa.Array, or_escaped: bool = False) -> pa.Array:
    """Which cells a spreadsheet would run. A cell that looks escaped must be escaped again, to read back as itself."""
    start = f"^'*{FORMULA}" if or_escaped else f"^{FORMULA}"
    return pc.and_not(*(pc.match_substring_regex(column, pattern) for pattern in (start, NUMBER)))


def unescaped(names: pa.Array) -> pa.Array:
    """Cells or names without the apostrophe that `spreadsheet_safe` may have put before an id or its source."""
    if not pc.match_substring(names, "'").true_count:
        return names
    return pc.replace_substring_regex(names, f"(^|{MARK})'('*{FORMULA})", r"\1\2")
