"""Exporter premia, and who is behind the changes in productivity and in the markup."""

from collections.abc import Callable
from functools import partial

import numpy as np

from empirics.panel.cells import Grid, Rows
from empirics.panel.growth import add_regression, slope
from empirics.panel.lives import Lives
from empirics.panel.sums import Family, NamedArrays, Sums, ratio
from tradeladder.core.arrays import Floats

_PRODUCTIVITY_PARTS = ("growth", "within", "reallocation", "entry", "exit")
_MARKUP_PARTS = ("change", "within", "reallocation", "market_share", "cross", "entry", "exit")


def _log_of(lives: Lives, measure: str) -> Floats:
    """Without a column of its own, productivity is sales per worker."""
    if measure in lives.values:
        return lives.log(measure)
    return lives.size - lives.log("employment")


def _add_premium(rows: Rows, sums: Sums, measure: str) -> None:
    lives = rows.lives
    exporter = np.where(lives.values["sales"] > 0, np.sign(lives.values["exports"]), np.nan)
    add_regression(sums, exporter, _log_of(lives, measure))


def _premium(measure: str, column: str) -> Family:
    name = f"exporter_{measure}_premium"
    add = partial(_add_premium, measure=measure)
    return Family([name], add, lambda total, grid: {name: slope(total, grid)}, ("exports", column))


def _add_decomposition(rows: Rows, sums: Sums, value: Floats) -> None:
    """Sales-weighted sums over survivors, exiters and entrants, with 0 and 1 for the two dates.

    A firm without sales is out of the market, so one that stops selling exits. A firm whose sales
    or value are missing at either date is left out of both.
    """
    lives = rows.lives
    sales = lives.values["sales"]
    later_sales = lives.later(sales)
    later_value = lives.later(value)
    active = (sales > 0) & ~np.isnan(value)
    survives = active & (later_sales > 0) & ~np.isnan(later_value)
    exits = active & (lives.last | (later_sales == 0))
    enters = active & (lives.first | (lives.earlier(sales) == 0))
    for who, which in {"exiters": exits, "entrants": enters}.items():
        few = np.flatnonzero(which)
        sums.add_by_cell(f"{who}' sales", sales[few], few)
        sums.add_by_cell(f"{who}' sales value", sales[few] * value[few], few)
    sales0, sales1, value0, value1 = (
        np.where(survives, amount, 0.0) for amount in (sales, later_sales, value, later_value)
    )
    terms = {
        "survivors": survives,
        "value0": value0,
        "value1": value1,
        "sales0": sales0,
        "sales1": sales1,
        "sales0 value0": sales0 * value0,
        "sales0 value1": sales0 * value1,
        "sales1 value0": sales1 * value0,
        "sales1 value1": sales1 * value1,
    }
    for name, term in terms.items():
        sums.add_by_cell(name, term)


def _aggregates(total: NamedArrays) -> tuple[Floats, Floats, Floats, Floats]:
    """All sales at the two dates, and the sales-weighted mean value at each."""
    sales0 = total["sales0"] + total["exiters' sales"]
    sales1 = total["sales1"] + total["entrants' sales"]
    mean0 = ratio(total["sales0 value0"] + total["exiters' sales value"], sales0)
    mean1 = ratio(total["sales1 value1"] + total["entrants' sales value"], sales1)
    return sales0, sales1, mean0, mean1


def melitz_polanec(total: NamedArrays) -> NamedArrays:
    """The dynamic Olley-Pakes decomposition (Melitz and Polanec 2015) of one year's change."""
    sales0, sales1, mean0, mean1 = _aggregates(total)
    survivors0 = ratio(total["sales0 value0"], total["sales0"])
    survivors1 = ratio(total["sales1 value1"], total["sales1"])
    within = ratio(total["value1"] - total["value0"], total["survivors"])
    entrants_lead = total["entrants' sales value"] - total["entrants' sales"] * survivors1
    exiters_lag = total["exiters' sales"] * survivors0 - total["exiters' sales value"]
    return {
        "productivity_growth": mean1 - mean0,
        "productivity_within": within,
        "productivity_reallocation": survivors1 - survivors0 - within,
        "productivity_entry": ratio(entrants_lead, sales1),
        "productivity_exit": ratio(exiters_lag, sales0),
    }


def de_loecker_eeckhout_unger(total: NamedArrays) -> NamedArrays:
    """The decomposition of one year's change by De Loecker, Eeckhout and Unger (2020)."""
    sales0, sales1, mean0, mean1 = _aggregates(total)
    within = ratio(total["sales0 value1"] - total["sales0 value0"], sales0)
    within_at_new_shares = ratio(total["sales1 value1"] - total["sales1 value0"], sales1)
    # Old markups less their mean, at the new shares and at the old ones.
    at_new_shares = ratio(total["sales1 value0"] - mean0 * total["sales1"], sales1)
    at_old_shares = ratio(total["sales0 value0"] - mean0 * total["sales0"], sales0)
    market_share = at_new_shares - at_old_shares
    cross = within_at_new_shares - within
    entrants_lead = total["entrants' sales value"] - mean0 * total["entrants' sales"]
    exiters_lag = mean0 * total["exiters' sales"] - total["exiters' sales value"]
    return {
        "markup_change": mean1 - mean0,
        "markup_within": within,
        "markup_reallocation": market_share + cross,
        "markup_market_share": market_share,
        "markup_cross": cross,
        "markup_entry": ratio(entrants_lead, sales1),
        "markup_exit": ratio(exiters_lag, sales0),
    }


def _mean_over_years(
    total: NamedArrays, grid: Grid, parts_of: Callable[[NamedArrays], NamedArrays]
) -> NamedArrays:
    """Each part's mean over the same pairs of years, those with survivors, so that they add up."""
    # Entrants were counted in their own year, and belong to the pair that ends then.
    moved = {name: grid.next_year(total[name]) for name in total if "entrants" in name}
    counts = total["survivors"] > 0
    return {name: grid.mean(part, counts) for name, part in parts_of(total | moved).items()}


FAMILIES = [
    _premium("sales", "sales"),
    _premium("employment", "employment"),
    _premium("sales_per_worker", "employment"),
    _premium("productivity", "productivity"),
    _premium("markup", "markup"),
    Family(
        [f"productivity_{part}" for part in _PRODUCTIVITY_PARTS],
        lambda rows, sums: _add_decomposition(rows, sums, _log_of(rows.lives, "productivity")),
        partial(_mean_over_years, parts_of=melitz_polanec),
        needs=["productivity or employment"],
    ),
    Family(
        [f"markup_{part}" for part in _MARKUP_PARTS],
        lambda rows, sums: _add_decomposition(rows, sums, rows.lives.values["markup"]),
        partial(_mean_over_years, parts_of=de_loecker_eeckhout_unger),
        needs=["markup"],
    ),
]
