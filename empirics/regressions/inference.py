"""What the regressions share: their optional libraries, the intercept's name, and intervals."""

import importlib
from collections.abc import Collection
from typing import Any

import pandas as pd

from empirics.errors import DataError


def library(name: str) -> Any:
    """A module of the `regressions` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError("regressions need: pip install 'tradeladder[regressions]'") from None


def intercept_name(taken: Collection[str | None]) -> str:
    """`constant`, or `_constant` if a variable has that name."""
    name = "constant"
    while name in taken:
        name = f"_{name}"
    return name


def with_intervals(table: pd.DataFrame, degrees_of_freedom: int) -> pd.DataFrame:
    """Add 95% intervals and p-values from Student's t to `estimate` and `standard_error`."""
    from scipy import stats  # Slow to import.

    student = stats.t(degrees_of_freedom)
    margin = student.ppf(0.975) * table.standard_error
    return table.assign(
        low=table.estimate - margin,
        high=table.estimate + margin,
        p_value=2 * student.sf((table.estimate / table.standard_error).abs()),
    )
