"""Panels and event logs that are made when asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import pandas as pd

SERIES = ("policy", "baseline")
"""The values of the column `series`, in the panel and the event log of a run with a baseline."""


@dataclass(frozen=True)
class Records:
    """A table that is made when asked for, a chunk at a time. `rows` may be an estimate."""

    rows: int
    chunks: Callable[[], Iterator[pd.DataFrame]]


@runtime_checkable
class Recorded(Protocol):
    """A `Run`, as the code that measures panels sees it."""

    def records(self, kind: str = "panel") -> Records:
        """The "panel" or the "event log"."""

    def panel(self) -> pd.DataFrame:
        """The whole panel."""
