"""Files whose columns have names and types: Parquet, Feather, Stata, SPSS and SAS.

Stata and SPSS also have value labels, and `resolve_labels` says what such a column means.
"""

import re
from pathlib import Path

import pandas as pd
import pyarrow.dataset

from empirics.errors import DataError, listing, warn
from empirics.reading.formats.headers import Cells, Layout, Request, layout_of

_CELLS_PER_CHUNK = 2_000_000

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_NO_ANSWER = re.compile(
    r"missing|refus|unknown|n.t know|not (know|avail|appl|report|stated)|no answer|suppress"
    r"|confidential|withheld|^n[./]?a\.?$",
    re.IGNORECASE,
)
_STATA_MISSING = 2_147_483_621  # Labels from this code on belong to . and .a to .z.


def _cells(
    table: pd.DataFrame, names: list[str], layout: Layout, labels: dict[str, dict[float, str]]
) -> Cells:
    loaded = table[[names[n] for n in layout.positions]].set_axis(layout.positions, axis=1)
    by_position = {n: labels.get(names[n], {}) for n in layout.positions}
    return layout.cells(loaded.set_axis(range(1, len(loaded) + 1)), value_labels=by_position)


def read_arrow(path: Path, request: Request) -> Cells:
    """From Parquet or Feather. An index that pandas saved counts as columns."""
    with path.open("rb") as file:
        kind = "parquet" if file.read(4) == b"PAR1" else "feather"
    source = pyarrow.dataset.dataset(path, format=kind)
    indexes = (source.schema.pandas_metadata or {}).get("index_columns", [])
    # An evenly spaced index is saved as a description of its range.
    ranges = {index["name"]: index for index in indexes if isinstance(index, dict)}
    names = [*source.schema.names, *(name for name in ranges if name)]
    layout = layout_of(names, request)
    wanted = [names[n] for n in layout.positions]
    stored = source.to_table(columns=[name for name in wanted if name not in ranges])
    table = stored.to_pandas(ignore_metadata=True, integer_object_nulls=True)
    for name in set(wanted) & set(ranges):
        table[name] = range(*(ranges[name][key] for key in ("start", "stop", "step")))
    for name in wanted:
        if "pandas.period" in str(source.schema.field(name).type if name not in ranges else ""):
            table[name] = table[name].astype("string")
    return _cells(table, names, layout, {})


def read_stata(path: Path, request: Request) -> Cells:
    """From Stata, in chunks of rows, since pandas loads every column of the rows that it reads."""
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        names = list(reader.variable_labels())
        # No public attribute says which set of value labels a variable has.
        label_sets = dict(zip(names, reader._lbllist, strict=True))
        layout = layout_of(names, request)
        wanted = [names[n] for n in layout.positions]
        chunks = []
        while True:
            try:
                chunks.append(reader.read(_CELLS_PER_CHUNK // len(names), columns=wanted).copy())
            except StopIteration:
                break
            if chunks[-1].empty:
                break
    with pd.read_stata(path, iterator=True) as reader:
        sets = reader.value_labels()
    labels = {name: sets.get(label_sets[name], {}) for name in wanted}
    return _cells(pd.concat(chunks), names, layout, labels)


def read_spss(path: Path, request: Request) -> Cells:
    """From .sav or .zsav. Values that the file declares missing are missing."""
    return _readstat("read_sav", path, request)


def read_sas(path: Path, request: Request) -> Cells:
    """From .sas7bdat."""
    return _readstat("read_sas7bdat", path, request)


def read_sas_transport(path: Path, request: Request) -> Cells:
    """From .xpt."""
    return _readstat("read_xport", path, request)


def _readstat(function: str, path: Path, request: Request) -> Cells:
    try:
        import pyreadstat
    except ImportError:
        raise DataError("SPSS and SAS files need: pip install 'tradeladder[spss-sas]'") from None
    read = getattr(pyreadstat, function)
    names = read(str(path), metadataonly=True, encoding=request.encoding)[1].column_names
    layout = layout_of(names, request)
    wanted = [names[n] for n in layout.positions]
    table, details = read(str(path), usecols=wanted, encoding=request.encoding)
    return _cells(table, names, layout, details.variable_value_labels)


def resolve_labels(
    cells: pd.Series, value_labels: dict[float, str], *, identifier: bool
) -> tuple[pd.Series, dict[str, str]]:
    """The column as it is meant, and for an identifier the other name of each of its values.

    Stata's `encode` and SPSS's `AUTORECODE` number the distinct texts from 1 and keep the texts
    as labels, so those codes mean nothing. Codes such as 10 for "Food" are the data themselves.
    """
    if cells.dtype.kind not in "fiu":
        return cells, {}
    labels = {
        float(code): str(text).strip()
        for code, text in value_labels.items()
        if code < _STATA_MISSING
    }
    codes = cells.astype(float)
    used = {code: labels.get(code) for code in codes.dropna().unique()}
    unanswered = [code for code, text in used.items() if text and _NO_ANSWER.search(text)]
    texts = {code: text for code, text in used.items() if text is not None}
    is_whole = len(texts) == len(used)
    # pandas counts from 0, but a pair of 0 and 1 is a dummy.
    first = 0 if 0 in labels and len(labels) > 2 else 1
    is_counted = sorted(labels) == list(range(first, first + len(labels)))
    answers = [text for code, text in texts.items() if code not in unanswered]
    is_numeric = bool(answers) and all(_NUMBER.fullmatch(text) for text in answers)
    has_digits = any(re.search(r"\d", text) for text in answers)
    # Names that repeat would merge firms or industries that the codes keep apart.
    names_each = is_numeric or len(set(texts.values())) == len(texts)
    names_countries = set(answers) <= {"Home", "Foreign"}
    if is_whole and identifier and names_each and (is_numeric or is_counted or names_countries):
        other = {text: f"{code:.15g}" for code, text in texts.items()}
        return codes.map(texts).astype("string"), {} if is_numeric else other
    if is_whole and not identifier and (is_numeric or (is_counted and has_digits)):
        return codes.mask(codes.isin(unanswered)).map(texts).astype("string"), {}
    if is_counted and is_numeric and not is_whole:
        raise DataError(
            f"{cells.name!r} has numbers as value labels, but some of its codes have no label; "
            "decode it, or remove the labels"
        )
    if identifier:
        return cells, {f"{code:.15g}": text for code, text in texts.items()}
    if unanswered:
        found = listing(f"{code:g} ({labels[code]})" for code in unanswered)
        count = codes.isin(unanswered).sum()
        warn(f"{count:,} cell(s) of {cells.name!r} are missing by their value labels: {found}")
    if is_counted and len(answers) > 2:
        warn(
            f"{cells.name!r} is read as its codes, not as its value labels ({listing(answers, 3)})"
        )
    return cells.mask(codes.isin(unanswered)), {}
