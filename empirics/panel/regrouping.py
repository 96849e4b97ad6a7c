"""Rearranging a table that is too large for memory, so that rows which belong together meet."""

import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

ROWS_AT_ONCE = 500_000
_BYTES_IN_MEMORY = 2**26  # Beyond this, rows wait in a temporary file.
_LABELS_PER_SEARCH = 500_000

Chunks = Callable[[list[str]], Iterator[pd.DataFrame]]
"""Reads the named columns of a table, a chunk at a time."""


Item = TypeVar("Item")


class SpillFile(Generic[Item]):
    """A list that is kept in memory while it is small, and spills to a temporary file if not.

    Parameters
    ----------
    bytes_in_memory : the size beyond which it spills.
    """

    def __init__(self, bytes_in_memory: int | None = None) -> None:
        self._file = SpooledTemporaryFile(bytes_in_memory or _BYTES_IN_MEMORY)  # noqa: SIM115
        self._places: list[int] = []

    def add(self, item: Item) -> int:
        """Append an item, and return its number."""
        self._places.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        return len(self._places) - 1

    def __getitem__(self, number: int) -> Item:
        self._file.seek(self._places[number])
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[Item]:
        return (self[number] for number in range(len(self._places)))

    def close(self) -> None:
        """Delete the items and their file."""
        self._file.close()


def regroup(
    frames: Iterable[pd.DataFrame], bucket_of: Callable[[pd.DataFrame], np.ndarray]
) -> Iterator[pd.DataFrame]:
    """The same rows in chunks of whole buckets, by rising bucket number.

    This is the partitioning step of an external sort: memory holds only a batch of rows at a time.

    Parameters
    ----------
    frames : the table's chunks.
    bucket_of : gives the bucket number of each row in a chunk.
    """
    places = defaultdict(list)
    with closing(SpillFile[pa.Table]()) as spill:
        for frame in _joined(frames):
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            for bucket, rows in frame.groupby(bucket_of(frame)).indices.items():
                places[bucket].append(spill.add(table.take(rows)))
        buckets = (_stacked(spill[n] for n in places[bucket]) for bucket in sorted(places))
        for tables in _batches(buckets):
            yield _stacked(tables).to_pandas(use_threads=False)


def whole_groups(chunks: Chunks, names: list[str], key: str, rows: int) -> Iterator[pd.DataFrame]:
    """The columns `names` of a table of `rows` rows, with no value of `key` in two chunks."""
    if not spans_chunks(chunks, key):
        return chunks(names)
    buckets = rows // ROWS_AT_ONCE + 1
    frames = chunks(list(dict.fromkeys([*names, key])))
    return regroup(frames, lambda frame: hashes(frame[key]) % buckets)


def spans_chunks(chunks: Chunks, key: str) -> bool:
    """Whether some value of the column `key` is in two chunks of a table."""
    with closing(SpillFile[np.ndarray](8 * _LABELS_PER_SEARCH)) as by_chunk:
        count = 0
        for chunk in read_ahead(chunks([key])):
            labels = distinct(chunk[key])
            by_chunk.add(np.sort(hashes(labels)))
            count += len(labels)
        searches = count // _LABELS_PER_SEARCH + 1  # Each holds one range of the hashes.
        ends = np.array([2**64 * n // searches for n in range(1, searches)], np.uint64)
        for search in range(searches):
            parts = [np.empty(0, np.uint64)]
            for values in by_chunk:
                cuts = [0, *np.searchsorted(values, ends), len(values)]
                parts.append(values[cuts[search] : cuts[search + 1]].copy())
            seen = np.sort(np.concatenate(parts))
            if (seen[1:] == seen[:-1]).any():
                return True
    return False


def distinct(values: pd.Series) -> pd.Series:
    """Each value once."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
        # A label lasts for many rows, and comparing neighbors is much quicker than hashing.
        numbers = values.to_numpy()
        return pd.Series(pd.unique(numbers[np.diff(numbers, prepend=numbers[:1] - 1) != 0]))
    return pd.Series(values.unique())


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The same items. Another thread fetches the next while the caller works on this one."""
    waiting = iter(items)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, waiting, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, waiting, None)
            yield item


def hashes(values: pd.Series | pd.Index | pd.DataFrame) -> np.ndarray:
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
