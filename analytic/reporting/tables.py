"""Tables for terminals, LaTeX and spreadsheets. Users' text stays text in all of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_LATEX_SPECIALS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "\r": " ",
}
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def cell_text(value: Any) -> str:
    """A value as a reader should see it: six significant digits, and blank for missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return "" if value is None or value is pd.NA else str(value)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index turned into columns."""
    return table.reset_index() if any(table.index.names) else table


def table_record(table: pd.DataFrame) -> dict[str, Any]:
    """A table as plain values for JSON, at full precision."""
    index = [str(name) for name in table.index.names if name]
    table = flat(table)
    return {
        "index": index,
        "columns": [str(name) for name in table.columns],
        "rows": [[_plain_cell(value) for value in row] for row in table.itertuples(index=False)],
    }


def _plain_cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, int | float | str) else str(value)


def recorded_table(record: dict[str, Any]) -> pd.DataFrame:
    """The table behind a `table_record`."""
    table = pd.DataFrame(record["rows"], columns=record["columns"])
    return table.set_index(record["index"]) if record["index"] else table


def text_rows(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """A table's header, its cells as text, and which columns hold numbers."""
    table = flat(table)
    rows = [[cell_text(value) for value in row] for row in table.itertuples(index=False)]
    return [str(name) for name in table.columns], rows, [t.kind in "fiu" for t in table.dtypes]


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX_SPECIALS.get(character, character) for character in text)


def latex_table(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package."""
    header, rows, numeric = text_rows(table)
    head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in [header, *rows])
    alignment = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_csv(table: pd.DataFrame, path: Path, *, append: bool = False) -> None:
    """Write a table at full precision."""
    table = flat(table).copy(deep=False)
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        table[name] = table[name].map(spreadsheet_text)
    table = table.rename(columns=spreadsheet_text)
    mode = "a" if append else "w"
    table.to_csv(path, index=False, header=not append, mode=mode, encoding="utf-8")
