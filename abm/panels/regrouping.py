"""Rearranging a table that is too large for memory, so that rows which belong together meet."""

import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

ROWS_AT_ONCE = 500_000
_BYTES_IN_MEMORY = 2**26  # Beyond this, rows wait in a temporary file.
_ROWS_PER_SEARCH = 50_000_000

Chunks = Callable[[list[str]], Iterator[pd.DataFrame]]
"""Reads the named columns of a table, a chunk at a time."""


Item = TypeVar("Item")


class Shelf(Generic[Item]):
    """Things that are set aside, to be read any number of times. Many wait in a temporary file."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._places: list[int] = []

    def add(self, item: Item) -> int:
        """Put an item on the shelf, and return its number."""
        self._places.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        return len(self._places) - 1

    def __getitem__(self, number: int) -> Item:
        self._file.seek(self._places[number])
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[Item]:
        return (self[number] for number in range(len(self._places)))

    def close(self) -> None:
        """Delete all that is on the shelf."""
        self._file.close()


def regroup(
    frames: Iterable[pd.DataFrame], bucket_of: Callable[[pd.DataFrame], np.ndarray]
) -> Iterator[pd.DataFrame]:
    """The same rows in chunks of whole buckets, by rising bucket number."""
    places = defaultdict(list)
    with closing(Shelf[pa.Table]()) as shelf:
        for frame in _joined(frames):
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            for bucket, rows in frame.groupby(bucket_of(frame)).indices.items():
                places[bucket].append(shelf.add(table.take(rows)))
        buckets = (_stacked(shelf[n] for n in places[bucket]) for bucket in sorted(places))
        for tables in _batches(buckets):
            yield _stacked(tables).to_pandas(use_threads=False)


def whole_groups(chunks: Chunks, names: list[str], key: str, rows: int) -> Iterator[pd.DataFrame]:
    """The columns `names` of a table of `rows` rows, with no value of `key` in two chunks."""
    if not spans_chunks(chunks, key, rows):
        return chunks(names)
    buckets = rows // ROWS_AT_ONCE + 1
    return regroup(chunks(names), lambda frame: hashes(frame[key]) % buckets)


def spans_chunks(chunks: Chunks, key: str, rows: int) -> bool:
    """Whether some value of the column `key` is in two chunks of a table of `rows` rows."""
    searches = rows // _ROWS_PER_SEARCH + 1  # Each holds only its own share of the values.
    for search in range(searches):
        by_chunk = (hashes(chunk[key].drop_duplicates()) for chunk in chunks([key]))
        seen = np.concatenate([values[values % searches == search] for values in by_chunk])
        seen.sort()
        if (seen[1:] == seen[:-1]).any():
            return True
    return False


def hashes(values: pd.Series | pd.DataFrame) -> np.ndarray:
    """A number for each row, which is the same in whichever chunk the row is."""
    return pd.util.hash_pandas_object(values, index=False).to_numpy()


def _stacked(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive")


def _joined(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    return (pd.concat(batch, ignore_index=True) for batch in _batches(frames))


def _batches(tables: Iterable[pa.Table | pd.DataFrame]) -> Iterator[list]:
    """Consecutive tables, in lists that end once they hold `ROWS_AT_ONCE` rows."""
    batch, rows = [], 0
    for table in tables:
        batch.append(table)
        rows += len(table)
        if rows >= ROWS_AT_ONCE:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch
