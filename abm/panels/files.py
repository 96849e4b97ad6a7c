"""Panels on disk: written a chunk at a time, and reopened without loading them."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tradeladder.core.errors import InputError
from tradeladder.core.storage import FORMAT_VERSION, check_format_version, user_path, whole_file

_METADATA_KEY = b"tradeladder"
_SOMETIMES_MISSING = ("age", "markup", "domestic_markup", "export_markup")
_KEYS = ("line", "firm", "year", "replication")


class Panel:
    """A Parquet panel that tradeladder wrote. No firm or line spans two of its chunks."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        try:
            with _opened(self.path) as source:
                metadata = pq.read_metadata(source)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"cannot open {self.path} as a Parquet panel ({error})") from None
        ours = json.loads((metadata.metadata or {}).get(_METADATA_KEY, "{}"))
        check_format_version(ours.get("format_version"), self.path)
        self.columns: list[str] = metadata.schema.names
        self._rows: int = metadata.num_rows

    def __len__(self) -> int:
        return self._rows

    def __repr__(self) -> str:
        return f"Panel({str(self.path)!r}: {len(self):,} rows of {', '.join(self.columns)})"

    def chunks(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """The panel, one chunk at a time."""
        return (table.to_pandas() for table in self._tables(columns))

    def _views(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """The same chunks without a copy, which cannot be written to."""
        for table in self._tables(columns):
            yield table.to_pandas(split_blocks=True, use_threads=False)

    def _tables(self, columns: Sequence[str] | None) -> Iterator[pa.Table]:
        with _opened(self.path) as source, pq.ParquetFile(source) as file:
            for group in range(file.num_row_groups):
                try:
                    table = file.read_row_group(group, columns=columns, use_threads=False)
                except (OSError, pa.ArrowException) as error:
                    cause = " ".join(str(error).split())
                    raise InputError(
                        f"cannot read {self.path}; it may be damaged ({cause})"
                    ) from None
                yield table

    def to_pandas(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The whole panel, in memory."""
        with _opened(self.path) as source:
            return pd.read_parquet(source, columns=columns)


def _opened(path: Path, mode: str = "rb") -> pa.OSFile:
    """Given as text, Arrow takes only names that are UTF-8."""
    return pa.OSFile(os.fsencode(path), mode)


def write_panel(
    chunks: Iterable[pd.DataFrame], path: str | Path, *, overwrite: bool = False
) -> Panel:
    """Write each chunk as one row group. A second thread encodes one while the next is made."""
    with whole_file(path, overwrite=overwrite) as partial, ExitStack() as stack:
        writer, writing = None, None
        for chunk in chunks:
            if writer is None:
                sink = stack.enter_context(_opened(partial, "wb"))
                writer = stack.enter_context(_writer_for(chunk, sink))
                encoder = stack.enter_context(ThreadPoolExecutor(1))
            table = _table_of(chunk, writer.schema)
            if writing is not None:
                writing.result()
            writing = encoder.submit(writer.write_table, table, max(len(chunk), 1))
        if writing is not None:
            writing.result()
    return Panel(path)


def _writer_for(chunk: pd.DataFrame, sink: pa.OSFile) -> pq.ParquetWriter:
    """A writer of chunks like this one, without the three things that take most of Arrow's time.

    Those are marks for missing values where there are none, dictionaries of numbers, and the least
    and the greatest value of columns that nobody selects rows by.
    """
    fields = []
    for field in pa.Schema.from_pandas(chunk, preserve_index=False):
        column = chunk[field.name]
        is_number = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        is_whole = is_number and field.name not in _SOMETIMES_MISSING and not column.hasnans
        fields.append(field.with_nullable(not is_whole))
    metadata = {_METADATA_KEY: json.dumps({"format_version": FORMAT_VERSION})}
    texts = [field.name for field in fields if not pa.types.is_primitive(field.type)]
    keys = [name for name in _KEYS if name in chunk]
    schema = pa.schema(fields, metadata)
    return pq.ParquetWriter(sink, schema, use_dictionary=texts, write_statistics=keys)


def _table_of(chunk: pd.DataFrame, schema: pa.Schema) -> pa.Table:
    """The chunk's own memory, as far as Arrow can use it. NaN is null where a column allows it."""
    columns = []
    for field, (_, column) in zip(schema, chunk.items(), strict=True):
        values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column
        if field.nullable and values.dtype == float:
            # Arrow's own search for NaN takes ten times as long.
            known = np.packbits(values == values, bitorder="little")
            buffers = [pa.py_buffer(known), pa.py_buffer(np.ascontiguousarray(values))]
            columns.append(pa.Array.from_buffers(field.type, len(values), buffers))
        else:
            columns.append(pa.array(values, from_pandas=field.nullable))
    return pa.Table.from_arrays(columns, schema=schema)
