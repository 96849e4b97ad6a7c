"""The rows of products and of firms, where firms own several products or a line has one firm.

A product is a place in a line that holds a firm. A firm's flows are sums over its products, and

    markup = sales / Σ (a product's sales / its markup),

which is sales over variable cost, as accounts would show it. `productivity` is the geometric mean,
weighted by sales, so that the economy's mean of its log is the same over firms as over products.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, Floats, Integers, Ladder
from analytic.moments.firms import FirmProcess
from empirics.panel.sums import ratio

_SUMMED = (
    *("sales", "domestic_sales", "export_sales", "employment", "rd", "fringe_sales"),
    *("other_fringe_sales", "duty", "expected_employment"),
)
_MARKETS = {"domestic_markup": "domestic_sales", "export_markup": "export_sales"}


def firms_per_line(table: EventTable, invariant: Floats) -> float:
    """Both countries' firms on a balanced growth path. If that is undefined, their products."""
    countries = [HOME] if table.closed else [HOME, FOREIGN]
    processes = [FirmProcess(table, invariant, country) for country in countries]
    return float(sum(np.fmin(one.firms(), one.products) for one in processes))


def product_rows(places: pd.DataFrame, owner: np.ndarray, birth: Floats) -> pd.DataFrame:
    """The rows of the places that hold a firm, with that firm's number and age.

    Parameters
    ----------
    places : from `FirmRows.frame`, with a row for each line, country and date.
    owner : the firm in each of those rows, in any shape, or -1 where there is none.
    birth : by firm, its date of entry.
    """
    owner = owner.ravel()
    held = np.flatnonzero(owner >= 0)
    columns = {name: column.array.take(held) for name, column in places.items()}
    columns.pop("other_fringe_sales", None)  # Only the panel of firms needs it.
    columns["firm"] = owner[held].astype(np.int64)
    columns["age"] = places["year"].to_numpy()[held] - birth[owner[held]]
    return pd.DataFrame(columns, copy=False)


def firm_rows(
    places: pd.DataFrame, owner: np.ndarray, birth: Floats, ladder: Ladder
) -> pd.DataFrame:
    """A row for each firm, from the `places` of all lines at one date. See `product_rows`.

    Where no firm can expand, each has one product, and keeps its line's own columns.
    """
    products = product_rows(places, owner, birth)
    if "other_fringe_sales" in places:
        products["other_fringe_sales"] = _shared_fringe(places, owner.ravel() >= 0)
    if not ladder.expands.any():
        each = np.arange(len(products))
        return products.assign(products=1, **_product_markups(products, each))
    _, first, firm = np.unique(products["firm"], return_index=True, return_inverse=True)
    rows = {name: products[name].array.take(first) for name in ("firm", "country", "year", "age")}
    rows["products"] = np.bincount(firm)
    rows["productivity"] = _productivity(products, firm)
    rows |= {name: _sums(firm, products[name]) for name in _SUMMED if name in products}
    for markup, sales in {"markup": "sales", **_MARKETS}.items():
        cost = np.nan_to_num(products[sales].to_numpy() / products[markup].to_numpy())
        rows[markup] = ratio(rows[sales], _sums(firm, cost))
    rows |= _product_markups(products, firm)
    if "closed" in products:  # There a firm may hold either place in a line.
        rows["country"] = pd.Categorical.from_codes(0 * first, dtype=products["country"].dtype)
        rows["closed"] = np.ones(len(first), bool)
    return pd.DataFrame(rows, copy=False)


def _sums(firm: Integers, values: ArrayLike) -> Floats:
    """By firm, the sum of its products' values."""
    return np.asarray(np.bincount(firm, np.asarray(values, float)), float)


def _shared_fringe(places: pd.DataFrame, held: np.ndarray) -> Floats:
    """For each product, an equal share of the fringe in the lines where its country has no firm."""
    country = places["country"].cat.codes.to_numpy()
    unlisted = np.bincount(country, places["fringe_sales"].to_numpy() * ~held, 2)
    return unlisted[country[held]] / np.bincount(country[held], minlength=2)[country[held]]


def _productivity(products: pd.DataFrame, firm: Integers) -> Floats:
    """By firm. The products of a firm that sells nothing count equally."""
    sales = products["sales"].to_numpy()
    weights = np.where(_sums(firm, sales)[firm] > 0, sales, 1.0)
    logs = np.log(products["productivity"].to_numpy())
    return np.exp(_sums(firm, weights * logs) / _sums(firm, weights))


def _product_markups(products: pd.DataFrame, firm: Integers) -> dict[str, Floats]:
    """Each firm's sales-weighted mean and standard deviation of markups, over products and markets.

    The economy's `average_markup` and `markup_sd` are over products, and follow from these.
    """
    sales = np.concatenate([products[name] for name in _MARKETS.values()])
    markups = np.nan_to_num(np.concatenate([products[name] for name in _MARKETS]))
    firm = np.tile(firm, len(_MARKETS))
    total = _sums(firm, sales)
    mean = ratio(_sums(firm, sales * markups), total)
    variance = ratio(_sums(firm, sales * (markups - mean[firm]) ** 2), total)
    return {"product_markup_mean": mean, "product_markup_sd": np.sqrt(variance)}
