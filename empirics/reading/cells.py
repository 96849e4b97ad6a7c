"""The cells under a file's header, indexed by the row numbers that its owner sees."""

import codecs
import contextlib
import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from empirics.errors import DataError, DataWarning, listing, missing_columns

MAX_BYTES = 2**30
_HEADER_ROWS = 50


def folded(name: object) -> str:
    """A column's name without its letter case and outer spaces."""
    return " ".join(str(name).split()).casefold()


def read_cells(
    path: Path, required: Sequence[str], encoding: str | None, sheet: str | None
) -> tuple[pd.DataFrame, str]:
    """A table with folded column names, and its delimiter ("" if the file is not text)."""
    if not path.is_file():
        raise DataError(f"no such file: {path}")
    if not 0 < path.stat().st_size <= MAX_BYTES:
        raise DataError(f"{path} is empty or over 1 GiB")
    with path.open("rb") as file:
        start = file.read(11)
    try:
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(path, required, sheet), ""
        if start.startswith(b"PAR1"):
            table = pd.read_parquet(path)
            table = table.reset_index(drop=not any(table.index.names))
        elif start == b"<stata_dta>" or path.suffix.lower() == ".dta":
            table = _stata(path)
        else:
            return _delimited(_decode(path.read_bytes(), encoding), required)
    except DataError:
        raise
    except (ValueError, LookupError, ImportError, csv.Error, zipfile.BadZipFile) as error:
        raise DataError(f"cannot read {path} as CSV, Stata, Parquet or Excel: {error}") from None
    _find_header({"": [list(table.columns)]}, required)
    return table.rename(columns=folded).set_axis(range(1, len(table) + 1)), ""


def _stata(path: Path) -> pd.DataFrame:
    """Values stay codes, except countries, whose labels say which one is Home."""
    table = pd.read_stata(path, convert_categoricals=False)
    if "country" in table:
        with contextlib.suppress(ValueError):
            table["country"] = pd.read_stata(path, columns=["country"]).country
    return table


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError:
        if encoding:
            raise
    message = "the file is not UTF-8 and is read as Windows-1252; name another with --encoding"
    warnings.warn(message, DataWarning, stacklevel=2)
    return data.decode("cp1252")


def _find_header(readings: dict[str, list[list]], required: Sequence[str]) -> dict[str, int]:
    """For each reading of a file that has one, the first row with all the required names."""
    wanted, found = set(map(folded, required)), {}
    rows = [(key, n, [*map(folded, r)]) for key, v in readings.items() for n, r in enumerate(v)]
    for key, number, names in reversed(rows):
        if wanted <= set(names):
            found[key] = number
    if not found:
        headers = (names for *_, names in rows)
        best = max(headers, key=lambda h: (len(wanted & set(h)), len(h)), default=[])
        raise DataError(missing_columns(sorted(wanted - set(best)), best))
    return {key: found[key] for key in readings if key in found}


def _delimited(text: str, required: Sequence[str]) -> tuple[pd.DataFrame, str]:
    def rows(delimiter: str, strict: bool = False) -> Iterable[list[str]]:
        source = io.StringIO(text if strict else text[:100_000], newline="")
        return csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)

    readings = {mark: list(itertools.islice(rows(mark), _HEADER_ROWS)) for mark in ",;\t| "}
    delimiter, position = next(iter(_find_header(readings, required).items()))
    header, *body = itertools.islice(rows(delimiter, strict=True), position, None)
    numbers = range(position + 2, position + 2 + len(body))
    width = max(n for n, name in enumerate(header, 1) if name.strip())
    ragged = [
        number
        for number, row in zip(numbers, body, strict=True)
        if any(map(str.strip, row[len(header) :]))
        or (len(row) < width and any(map(str.strip, row[1:])))
    ]
    if ragged:
        raise DataError(
            f"rows {listing(ragged)} do not have the header's {width} fields: the file is cut "
            f"short, or a value that holds {delimiter!r} lacks quotes"
        )
    cells = [row[:width] + [""] * (width - len(row)) for row in body]
    names = [folded(name) for name in header[:width]]
    return pd.DataFrame(cells, index=numbers, columns=names, dtype="string"), delimiter


def _workbook(path: Path, required: Sequence[str], sheet: str | None) -> pd.DataFrame:
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False)
    if sheet is not None and sheet not in sheets:
        raise DataError(f"no sheet {sheet!r}; the sheets are {listing(sheets)}")
    tops = {
        k: v[:_HEADER_ROWS].to_numpy().tolist() for k, v in sheets.items() if sheet in (None, k)
    }
    found = _find_header(tops, required)
    if len(found) > 1:
        raise DataError(f"sheets {listing(found)} all have these columns; choose with --sheet")
    [(name, position)] = found.items()
    table = sheets[name][position + 1 :].set_axis([*map(folded, tops[name][position])], axis=1)
    return table.set_axis(table.index + 1)
