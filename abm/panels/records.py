"""Panels and event logs that are made when asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Records:
    """A table that is made when asked for, a chunk at a time. `rows` may be an estimate.

    A panel of firms that own several products comes with the table of those `products`.
    """

    rows: int
    chunks: Callable[[], Iterator[pd.DataFrame]]
    products: "Records | None" = None
