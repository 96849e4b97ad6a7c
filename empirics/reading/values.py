"""Cells as numbers and identifiers. What could be read two ways is refused."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from empirics.errors import DataError, listing

_MISSING = ["", ".", "..", "na", "n/a", "#n/a", "nan", "null", "<na>"]
_INVISIBLE = "[\\x00-\\x20\u00a0\u2000-\u200b\u202f\u3000\ufeff]+"


def _text(cells: pd.Series) -> pd.Series:
    text = cells.astype("string").str.strip()
    return text.mask(text.str.lower().isin(_MISSING))


def _cases(text: pd.Series) -> str:
    return listing((f"{value!r} in row {row}" for row, value in text.items()), 5)


def _fits(text: pd.Series, mark: str) -> pd.Series:
    point, group = re.escape(mark), re.escape("," if mark == "." else ".")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    pattern = rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    return text.str.fullmatch(pattern).astype(bool)


def number_text(cells: pd.Series) -> pd.Series:
    """The cells that hold text, without the spaces or apostrophes that group thousands."""
    if cells.dtype.kind in "fiubM":
        return pd.Series([], dtype="string")
    if cells.dtype == object:
        cells = cells[[not isinstance(cell, int | float) for cell in cells]]
    text = _text(cells).dropna().str.replace("−", "-")
    grouped = text.str.fullmatch("[+-]?\\d{1,3}(?:[ \u00a0\u202f'’]\\d{3})+(?:[.,]\\d*)?")
    return text.mask(grouped, text.str.replace("[ \u00a0\u202f'’]", "", regex=True))


def decimal_mark(columns: Iterable[pd.Series], delimiter: str) -> str:
    """The mark that the file's unambiguous numbers use."""
    text = pd.concat(list(columns))
    point, comma = _fits(text, "."), _fits(text, ",")
    points, commas = text[point & ~comma], text[comma & ~point]
    if len(points) and len(commas):
        raise DataError(
            f"decimal points ({_cases(points[:1])}) are mixed with decimal commas "
            f"({_cases(commas[:1])})"
        )
    if len(points) or len(commas):
        return "." if len(points) else ","
    unsure = text[point & comma & text.str.contains("," if delimiter == "," else "[.,]")]
    if len(unsure):
        raise DataError(
            f"{_cases(unsure[:1])} may have a decimal mark or a thousands separator; "
            "give --decimal . or --decimal ,"
        )
    return "."


def as_numbers(cells: pd.Series, text: pd.Series, mark: str) -> pd.Series:
    """Floats, with NaN for missing. `text` is the column's `number_text`."""
    if cells.dtype.kind == "M":
        raise DataError(f"column {cells.name!r} holds dates, not numbers")
    if len(wrong := text[~_fits(text, mark)]):
        raise DataError(f"column {cells.name!r} has text where numbers belong: {_cases(wrong)}")
    if cells.dtype.kind in "fiub":
        return cells.astype(float)
    values = pd.Series(np.nan, index=cells.index)
    if cells.dtype == object:
        values[:] = [float(cell) if isinstance(cell, int | float) else np.nan for cell in cells]
    plain = text.str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    values.loc[text.index] = np.array(plain.tolist(), dtype=float)
    return values


def as_labels(cells: pd.Series) -> pd.Series:
    """Identifiers as text. Leading zeros stay, and 12.0 is 12 if every identifier is whole."""
    # A panel repeats its identifiers, so each is cleaned once, under its first row's number.
    codes = pd.factorize(cells, use_na_sentinel=False)[0]
    distinct = cells.iloc[np.unique(codes, return_index=True)[1]]
    return _cleaned_labels(distinct).iloc[codes].set_axis(cells.index)


def _cleaned_labels(cells: pd.Series) -> pd.Series:
    # What cannot be seen does not make another firm.
    spaced = cells.astype("string").str.replace(_INVISIBLE, " ", regex=True)
    text = _text(spaced.str.normalize("NFC"))
    known = text.dropna()
    if len(rounded := known[known.str.fullmatch(r"\d[.,]\d+[eE]\+\d+")]):
        raise DataError(
            f"column {cells.name!r} has identifiers rounded to scientific notation "
            f"({_cases(rounded)}); save it as text"
        )
    if known.str.fullmatch(r"\d+[.,]\d*[1-9]\d*").any():
        return text
    return text.str.replace(r"^(\d+)[.,]0{1,2}$", r"\1", regex=True)
