"""Panels and event logs that are made when asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_ROWS_IN_MEMORY


@dataclass(frozen=True)
class Records:
    """A table that is made when asked for, a chunk at a time. `rows` may be an estimate.

    A panel of firms that own several products comes with the table of those `products`.
    """

    rows: int
    chunks: Callable[[], Iterator[pd.DataFrame]]
    products: "Records | None" = None


def collected(records: Records, kind: str) -> pd.DataFrame:
    """All the rows in memory, unless they are too many. `kind` names the table."""
    if records.rows > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"the {kind} would have about {records.rows:,} rows, over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,} in memory; stream it with write_panel(path), "
            "write_events(path) or records(kind).chunks(), or simulate fewer lines"
        )
    return pd.concat(records.chunks(), ignore_index=True)
