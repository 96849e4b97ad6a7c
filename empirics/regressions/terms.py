"""A regression's variables: columns, and their logs and lags, as in `lag(log(rd))`."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from empirics.errors import DataError, require_columns, require_unique

_CALL = re.compile(r"\s*(log|log1p|lag)\((.+)\)\s*")


def split_term(term: str, columns: Collection[str] = ()) -> tuple[list[str], str]:
    """A term's functions, outermost first, and its column. A name among `columns` is no call."""
    functions = []
    while term not in columns and (call := _CALL.fullmatch(term)):
        functions.append(call[1])
        term = call[2].strip()
    return functions, term


def term_values(panel: pd.DataFrame, term: str, firm: str, year: str) -> pd.Series:
    """A term in each row. It is NaN where a log is undefined, or the year before is not there."""
    functions, name = split_term(term, panel.columns)
    require_columns(panel, [name])
    if not pd.api.types.is_numeric_dtype(panel[name]):
        raise DataError(f"{name!r} must hold numbers; a column of categories can be an effect")
    values = panel[name].astype(float)
    if np.isinf(values).any():
        raise DataError(f"{name!r} has infinite values")
    for function in reversed(functions):
        if function == "lag":
            values = _lagged(panel, values, firm, year)
        else:
            level = values + (function == "log1p")
            values = np.log(level.where(level > 0))
    return values.rename(term)


def _lagged(panel: pd.DataFrame, values: pd.Series, firm: str, year: str) -> pd.Series:
    """The same firm's value in the calendar year before."""
    require_columns(panel, [firm, year])
    if not pd.api.types.is_numeric_dtype(panel[year]):
        raise DataError(f"a lag needs numbers in {year!r}")
    has_keys = panel[[firm, year]].notna().all(axis=1)
    require_unique(panel[has_keys], [firm, year])
    known = values.set_axis(pd.MultiIndex.from_arrays([panel[firm], panel[year]]))
    wanted = pd.MultiIndex.from_arrays([panel[firm], panel[year] - 1])
    return known[has_keys.to_numpy()].reindex(wanted).set_axis(panel.index)
