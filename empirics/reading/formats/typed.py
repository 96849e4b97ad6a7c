"""Files whose columns have names and types: Parquet, Feather, Stata, SPSS and SAS."""

from pathlib import Path

import pandas as pd
import pyarrow.dataset

from empirics.errors import DataError
from empirics.reading.formats.headers import Cells, Layout, Request, layout_of

_CELLS_PER_CHUNK = 2_000_000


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
