"""Valid cells that would give wrong statistics: rows that add up others, and columns in logs.

Names alone do not settle either. Total is also an oil company, so the numbers have a say too.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from empirics.errors import listing, warn
from empirics.reading.values import matches

_TOTAL = "(?:grand |sub-? ?)?totals?|totale|totaal|totalt|gesamt|insgesamt|summe|ensemble"
_PLURAL = "firms|companies|enterprises|industries|sectors|activities|products|commodities|classes"
# Names that only a total has, or nearly; and names that a total may have.
TOTAL_NAME = rf"\W*(?:{_TOTAL}|(?:all|total),? (?:all )?(?:nace )?(?:{_PLURAL}))\W*"
_MAYBE_TOTAL = rf"(?:.*\W)?(?:{_TOTAL})(?:\W.*)?|all(?: .*)?|sum|suma|_t"
_AVERAGE = "average|mean|median"
_SUBTOTAL = r"sub-? ?total.*|total\W+\d+|\d+ total"
_ROUNDING = 0.02
_FEWEST_PARTS = 4
_MOST_INDUSTRIES = 20_000

_LOG_NAME = re.compile(
    r"^(?:ln|log(?!ist|o|in\b)|lg[_ ]|l_)|[\W_](?:ln|log|logs)(?:[\W_]|$)"
    r"|^l(?:sales?|emp\w*|rev\w*|cap\w*|mat\w*|wages?|cogs)$"
)
_LARGEST_LOG = 40  # e^40 is more than any firm sells in any currency.
_CHECKED = "checked_for_logs"


def total_rows(labels: pd.Series, period: np.ndarray, amounts: pd.DataFrame) -> np.ndarray:
    """Where a row's label stands for the sum of the other labels in each period."""
    codes, distinct = pd.factorize(labels)
    names = pd.Series(distinct, dtype="string").str.lower()
    is_named = matches(names, TOTAL_NAME)
    is_suspect = is_named | matches(names, _MAYBE_TOTAL)
    is_average = matches(names, _AVERAGE)
    is_suspect |= is_average
    values = amounts.set_axis(range(len(amounts)))
    parts = values[~is_suspect[codes]].groupby(period[~is_suspect[codes]]).sum()

    def ratio(chosen: np.ndarray) -> float:
        rows = chosen[codes]
        ratios = values[rows].groupby(period[rows]).sum(min_count=1) / parts.where(parts > 0)
        known = ratios.stack().dropna()
        return float(known.median()) if len(known) else np.nan

    is_total = is_average.copy()
    for n in np.flatnonzero(is_suspect & ~is_average)[:200]:
        size = ratio(np.arange(len(names)) == n)
        # A published total also counts the rows that were suppressed or not downloaded.
        is_total[n] = abs(size - 1) < _ROUNDING or (is_named[n] and size > 1)
    subtotals = is_suspect & ~is_total
    if subtotals.sum() > 1 and ratio(subtotals) > 1 - _ROUNDING:
        is_total |= subtotals
    for name in distinct[(is_named | matches(names, _SUBTOTAL)) & ~is_total][:3]:
        warn(f"{name!r} in {labels.name!r} is not the sum of the other rows, so it is kept")
    if not is_total.any() and len(names) > _FEWEST_PARTS:
        return codes == _unnamed_total(codes, period, values)
    return is_total[codes]


def warn_of_nesting(labels: pd.Series, period: np.ndarray, amount: pd.Series) -> None:
    """Industry 10 may be the sum of 101 and 102. Only the user knows which level is wanted."""
    known = set(labels.unique())
    if len(known) > _MOST_INDUSTRIES:
        return
    parents = {
        code: next((code[:n] for n in range(len(code) - 1, 0, -1) if code[:n] in known), None)
        for code in known
    }
    rows = pd.DataFrame({"code": labels.array, "period": period, "amount": amount.to_numpy()})
    own = rows.groupby(["code", "period"]).amount.sum()
    rows["code"] = labels.map(parents).astype("string").array
    parts = rows.groupby(["code", "period"]).amount.agg(["sum", "size"])
    parts = parts[(parts["size"] > 1) & (parts["sum"] > 0)]
    agrees = (own.reindex(parts.index) / parts["sum"] - 1).abs() < 1e-3
    sums = agrees.groupby("code").all()
    if sums.any() and sums.mean() > 0.5:
        warn(
            f"{listing(sums.index[sums])} in {labels.name!r} add up longer codes, and every level "
            "is counted; keep one level unless that is meant"
        )


def _unnamed_total(codes: np.ndarray, period: np.ndarray, values: pd.DataFrame) -> int:
    """The code, such as 0 or 9999, that has half the sum of every column in every period, or -1."""
    largest = values.iloc[:, 0].fillna(0).to_numpy().argmax()
    own = codes == codes[largest]
    total = values[own].groupby(period[own]).sum(min_count=1)
    rest = values[~own].groupby(period[~own]).sum()
    ratios = (total / rest.where(rest > 0)).stack().dropna()
    return codes[largest] if len(ratios) > 1 and ((ratios - 1).abs() < 1e-3).all() else -1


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
