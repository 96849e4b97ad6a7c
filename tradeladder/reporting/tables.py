"""Tables as data, for files and spreadsheets. Users' text stays text."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tradeladder.core.storage import Record
from tradeladder.core.vectors import vector_text

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def cell_text(value: object) -> str:
    """A value as it might be typed: six significant digits, and blank for missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    if isinstance(value, tuple | list):
        return vector_text(value)
    return "" if value is None or value is pd.NA else str(value)


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index turned into columns."""
    return table.reset_index() if any(table.index.names) else table


def with_units(table: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    """The table, which now carries the units of these columns or index levels, also into files.

    Units are spelt as in the moment catalogue. Any other column is declared to have none.
    """
    table = table.copy(deep=False)
    table.attrs["units"] = {str(name): units.get(str(name), "") for name in flat(table).columns}
    return table


def units_of(table: pd.DataFrame) -> dict[str, str]:
    """The units that a table carries, by column."""
    units = table.attrs.get("units")
    return dict(units) if isinstance(units, Mapping) else {}  # A user's table may hold anything.


def table_record(table: pd.DataFrame) -> Record:
    """A table as plain values for JSON, at full precision."""
    index = [str(name) for name in table.index.names if name]
    units = units_of(table)
    table = flat(table)
    return {
        "index": index,
        "columns": [str(name) for name in table.columns],
        "rows": [[_plain_cell(value) for value in row] for row in table.itertuples(index=False)],
        **({"units": units} if units else {}),
    }


def table_records(tables: Mapping[str, pd.DataFrame]) -> Record:
    """Each table's `table_record`, by name."""
    return {name: table_record(table) for name, table in tables.items()}


def _plain_cell(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, int | float | str) else str(value)


def recorded_table(record: Record) -> pd.DataFrame:
    """The table behind a `table_record`."""
    table = pd.DataFrame(record["rows"], columns=record["columns"])
    if "units" in record:
        table.attrs["units"] = record["units"]
    return table.set_index(record["index"]) if record["index"] else table


def spreadsheet_text(value: object) -> object:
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
