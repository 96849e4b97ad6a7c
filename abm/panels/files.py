"""Panels on disk: written a chunk at a time, and reopened without loading them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from analytic.core.errors import InputError
from analytic.core.storage import FORMAT_VERSION, check_format_version, user_path, whole_file

_METADATA_KEY = b"tradeladder"


class Panel:
    """A Parquet panel that tradeladder wrote. No firm or line spans two of its chunks."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        try:
            metadata = pq.read_metadata(self.path)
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
        with pq.ParquetFile(self.path) as file:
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
        return pd.read_parquet(self.path, columns=columns)


def write_panel(
    chunks: Iterable[pd.DataFrame], path: str | Path, *, overwrite: bool = False
) -> Panel:
    """Write each chunk as one row group."""
    metadata = {_METADATA_KEY: json.dumps({"format_version": FORMAT_VERSION})}
    with whole_file(path, overwrite=overwrite) as partial, ExitStack() as stack:
        writer = None
        for chunk in chunks:
            table = pa.Table.from_pandas(chunk, preserve_index=False, nthreads=1)
            table = table.replace_schema_metadata(metadata)
            writer = writer or stack.enter_context(pq.ParquetWriter(partial, table.schema))
            writer.write_table(table, row_group_size=max(len(chunk), 1))
    return Panel(path)
