"""Columns that should be in levels and look like logs."""

import re
from collections.abc import Iterable

import pandas as pd

from empirics.errors import warn

_LOG_NAME = re.compile(
    r"^(?:ln|log(?!ist|o|in\b)|lg[_ ]|l_)|[\W_](?:ln|log|logs)(?:[\W_]|$)"
    r"|^l(?:sales?|emp\w*|rev\w*|cap\w*|mat\w*|wages?|cogs)$"
)
_LARGEST_LOG = 40  # e^40 is more than any firm sells in any currency.
_CHECKED = "checked_for_logs"


def warn_of_logs(
    frame: pd.DataFrame, names: Iterable[str], *, by_values: bool = True, known: Iterable[str] = ()
) -> None:
    """Warn once of each such column, however many functions the table passes through.

    `known` are columns that were turned into levels.
    """
    checked = {*frame.attrs.get(_CHECKED, ()), *known}
    for name in names:
        if name in checked or name not in frame or frame[name].dtype.kind not in "fiu":
            continue
        values = frame[name].dropna()
        is_named = _LOG_NAME.search(str(name).lower()) and values.max() < _LARGEST_LOG
        if is_named or (by_values and _spread_like_logs(values)):
            warn(f"{name!r} is read in levels but looks like logs; if it is, give --log {name}")
        if is_named or by_values:
            checked.add(name)
    frame.attrs[_CHECKED] = sorted(checked, key=str)


def _spread_like_logs(values: pd.Series) -> bool:
    """Sizes are positive and have a long right tail. Their logs are small and nearly symmetric."""
    if len(values) < 20 or values.max() >= _LARGEST_LOG or (values % 1 == 0).all():
        return False
    if (values < 0).mean() > 0.05:
        return values.min() > -_LARGEST_LOG
    is_even = values.max() < 3 * values.median() or values.skew() < 1
    return values.max() > 3 and values.median() > 1.8 and is_even
