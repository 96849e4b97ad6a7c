"""Read a user's table from CSV, Stata, Parquet or Excel, and account for every row."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from empirics.errors import DataError, DataWarning, listing, require_unique
from empirics.reading.cells import folded, read_cells
from empirics.reading.values import as_labels, as_numbers, decimal_mark, number_text


@dataclass(frozen=True, eq=False)
class Table:
    """The usable rows, indexed by row number in the file, and the others' numbers by reason."""

    frame: pd.DataFrame
    dropped: dict[str, list[int]]


def read_table(
    path: str | Path,
    *,
    labels: Sequence[str] = (),
    numbers: Sequence[str] = (),
    year: str | None = None,
    optional: Sequence[str] = (),
    complete: Sequence[str] = (),
    nonnegative: Sequence[str] = (),
    unique: Sequence[str] = (),
    logs: Sequence[str] = (),
    sizes: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    partial: Sequence[str] = (),
    unasked: Sequence[str] = (),
) -> Table:
    """Read the named columns, in any letter case: `labels` as text, `numbers` as floats.

    Those in `optional` may be absent, and those in `logs` are turned into levels. A row is
    dropped, with a warning, if it lacks its year, a required label or a `complete` column, or is
    negative in a `nonnegative` one. Rows that repeat the `unique` columns are an error.
    `sizes` are firm sizes, which get a warning if they look like logs and are not in `logs`.
    A row that lacks a `partial` column, or is negative in it, is reported but stays, with NaN
    there. An `unasked` column is optional, and is left out if it cannot be read.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"the decimal mark is '.' or ',', not {decimal!r}")
    in_logs = set(map(folded, logs))
    if unused := in_logs - set(map(folded, numbers)):
        raise DataError(f"--log names {listing(sorted(unused))}, not among the number columns")
    years = [year] if year else []
    if both := set(map(folded, labels)) & set(map(folded, [*numbers, *years])):
        raise DataError(f"{listing(sorted(both))} cannot be both an identifier and a number")
    names = list(dict.fromkeys([*labels, *years, *numbers]))
    required = [name for name in names if name not in (*optional, *unasked)]
    cells, delimiter = read_cells(Path(os.path.expanduser(path)), required, encoding, sheet)
    names = [name for name in names if folded(name) in cells]
    if twice := [name for name in names if list(cells).count(folded(name)) > 1]:
        raise DataError(f"more than one column is named {listing(twice)}")
    frame = pd.DataFrame({name: cells[folded(name)] for name in names})
    dropped: dict[str, list[int]] = {}

    def drop(reason: str, rows: pd.Series) -> None:
        nonlocal frame
        if rows.any():
            dropped[reason], frame = frame.index[rows].tolist(), frame[~rows].copy()

    if delimiter:
        drop("empty", (frame == "").all(axis=1))
        drop("repeated header", (frame == frame.columns.map(folded).tolist()).all(axis=1))
    if year and frame[year].dtype.kind == "M":
        frame[year] = frame[year].dt.year
    texts = {name: number_text(frame[name]) for name in names if name not in labels}
    asked = [text for name, text in texts.items() if name not in unasked]
    mark = decimal or (decimal_mark(asked, delimiter) if asked else ".")
    for name in names:
        if name in labels:
            frame[name] = as_labels(frame[name])
            continue
        try:
            values = as_numbers(frame[name], texts[name], mark)
        except DataError:
            if name not in unasked:
                raise
            del frame[name]
            continue
        with np.errstate(over="ignore"):
            frame[name] = np.exp(values) if folded(name) in in_logs else values
        if len(rows := frame.index[np.isinf(frame[name])]):
            raise DataError(
                f"{name!r} is infinite, or too large for a log, in rows {listing(rows)}"
            )
    for name in [*(label for label in labels if label in required), *years, *complete]:
        if name not in partial:
            drop(f"no {name}", frame[name].isna())
    for name in partial:
        if name not in labels:
            frame[name] = frame[name].mask(frame[name] < 0)
        if frame[name].isna().any():
            dropped[f"no {name}"] = frame.index[frame[name].isna()].tolist()
    for name in (name for name in nonnegative if name in frame):
        drop(f"negative {name} (give --log if it is in logs)", frame[name] < 0)
    if year:
        if len(rows := frame.index[(frame[year] % 1 != 0) | ~frame[year].between(0, 99_999)]):
            raise DataError(f"{year!r} is not a whole year in rows {listing(rows)}")
        frame[year] = frame[year].astype(int)
    for reason, lost in dropped.items():
        message = f"dropped {len(lost):,} row(s), {reason}: {listing(lost)}"
        warnings.warn(message, DataWarning, stacklevel=2)
    if frame.empty:
        raise DataError(f"{path} has no usable rows")
    if unique:
        require_unique(frame, [name for name in dict.fromkeys(unique) if name in frame])
    for name in sizes:
        if folded(name) not in in_logs and _looks_like_logs(frame[name]):
            message = f"{name!r} is read in levels but looks like logs; if it is, give --log {name}"
            warnings.warn(message, DataWarning, stacklevel=2)
    return Table(frame, dropped)


def _looks_like_logs(sizes: pd.Series) -> bool:
    """By its name, or because real firm sizes are neither this small nor this even."""
    if re.match(r"(ln|log)(?!istic)|l_", folded(sizes.name)):
        return True
    return len(sizes) >= 30 and 3 < sizes.max() < min(40, 3 * sizes.median())
