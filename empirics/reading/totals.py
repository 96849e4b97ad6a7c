"""Rows that add up other rows. Total is also an oil company, so the sums have a say."""

import numpy as np
import pandas as pd

from empirics.errors import warn
from empirics.reading.values import matches

_TOTAL = "(?:grand |sub-? ?)?totals?|totale|totaal|totalt|gesamt|insgesamt|summe|ensemble"
_PLURAL = "firms|companies|enterprises|industries|sectors|activities|products|commodities|classes"
# Names that only a total has, or nearly; and names that a total may have.
TOTAL_NAME = rf"\W*(?:{_TOTAL}|(?:all|total),? (?:all )?(?:nace )?(?:{_PLURAL}))\W*"
_MAYBE_TOTAL = rf"(?:.*\W)?(?:{_TOTAL})(?:\W.*)?|all(?: .*)?|sum|suma|_t|average|mean"
_ROUNDING = 0.02
_FEWEST_PARTS = 4


def total_rows(labels: pd.Series, period: np.ndarray, amounts: pd.DataFrame) -> np.ndarray:
    """Where a row's label stands for the sum of the other labels in each period."""
    codes, distinct = pd.factorize(labels)
    names = pd.Series(distinct, dtype="string").str.lower()
    is_named = matches(names, TOTAL_NAME)
    is_suspect = is_named | matches(names, _MAYBE_TOTAL)
    others = names[~is_suspect]
    values = amounts.set_axis(range(len(amounts)))
    if len(others) and is_suspect.any() and matches(others, r"[\d.]+").all():
        return is_suspect[codes]  # No firm has a word among numbers for its code.
    parts = values[~is_suspect[codes]].groupby(period[~is_suspect[codes]]).sum()

    def ratio(chosen: np.ndarray) -> float:
        rows = chosen[codes]
        ratios = values[rows].groupby(period[rows]).sum(min_count=1) / parts.where(parts > 0)
        known = ratios.stack().dropna()
        return float(known.median()) if len(known) else np.nan

    is_total = np.zeros(len(names), bool)
    for n in np.flatnonzero(is_suspect)[:200]:
        size = ratio(np.arange(len(names)) == n)
        # A published total also counts the rows that were suppressed or not downloaded.
        is_total[n] = abs(size - 1) < _ROUNDING or (is_named[n] and size > 1)
    subtotals = is_suspect & ~is_total
    if subtotals.any() and abs(ratio(subtotals) - 1) < _ROUNDING:
        is_total |= subtotals
    for name in distinct[is_named & ~is_total]:
        warn(f"{name!r} in {labels.name!r} is not the sum of the other rows, so it is kept")
    if not is_total.any() and len(names) > _FEWEST_PARTS:
        return codes == _unnamed_total(codes, period, values)
    return is_total[codes]


def _unnamed_total(codes: np.ndarray, period: np.ndarray, values: pd.DataFrame) -> int:
    """The code, such as 0 or 9999, that has half the sum of every column in every period, or -1."""
    largest = values.iloc[:, 0].fillna(0).to_numpy().argmax()
    own = codes == codes[largest]
    total = values[own].groupby(period[own]).sum(min_count=1)
    rest = values[~own].groupby(period[~own]).sum()
    ratios = (total / rest.where(rest > 0)).stack().dropna()
    return codes[largest] if len(ratios) > 1 and ((ratios - 1).abs() < 1e-3).all() else -1
