"""The distribution of firms' growth, its persistence, and how it varies with size."""

import numpy as np

from empirics.panel.cells import Grid, Rows
from empirics.panel.sums import Family, NamedArrays, Sums, add_by_size, by_size, ratio
from tradeladder.core.arrays import Floats
from tradeladder.core.panel_statistics import GROWTH_EDGES

# A variance below this share of the mean square is what rounding leaves of none.
_NO_VARIANCE = 1e-10


def variance(mean_square: Floats, mean: Floats) -> Floats:
    """The variance, which is exactly zero for a constant."""
    difference = mean_square - mean**2
    return np.where(difference < _NO_VARIANCE * mean_square, 0.0, difference)


def _add_powers(rows: Rows, sums: Sums) -> None:
    known = ~np.isnan(rows.growth)
    term, growth = 1.0 * known, np.where(known, rows.growth, 0.0)
    for power in range(5):
        sums.add(f"power {power}", term)
        term = term * growth


def shape_of_growth(mean: Floats, square: Floats, cube: Floats, fourth: Floats) -> NamedArrays:
    """The standard deviation, skewness and kurtosis, from the means of the first four powers."""
    second = variance(square, mean)
    third = cube - 3 * mean * square + 2 * mean**3
    fourth = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
    return {
        "growth_sd": np.sqrt(second),
        "growth_skewness": ratio(third, second**1.5),
        "growth_kurtosis": ratio(fourth, second**2),
    }


def _shape(total: NamedArrays, grid: Grid) -> NamedArrays:
    return shape_of_growth(*(ratio(total[f"power {n}"], total["power 0"]) for n in range(1, 5)))


def _add_histogram(rows: Rows, sums: Sums) -> None:
    number = np.searchsorted(GROWTH_EDGES, rows.growth)
    sums.add_in_class({"firms": ~np.isnan(rows.growth)}, number, len(GROWTH_EDGES) + 1)


def _histogram(total: NamedArrays, grid: Grid) -> NamedArrays:
    return {"growth_distribution": ratio(total["firms"], total["firms"].sum(axis=2, keepdims=True))}


def _products(x: Floats, y: Floats) -> dict[str, Floats]:
    """The terms of a regression or a correlation, where both variables are known."""
    known = ~np.isnan(x + y)
    if not known.all():
        x, y = np.where(known, x, 0.0), np.where(known, y, 0.0)
    return {"n": 1.0 * known, "x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y}


def _add_lagged(rows: Rows, sums: Sums) -> None:
    for name, terms in _products(rows.lives.earlier(rows.growth), rows.growth).items():
        sums.add(name, terms)


def _autocorrelation(total: NamedArrays, grid: Grid) -> NamedArrays:
    mean = {name: ratio(values, total["n"]) for name, values in total.items()}
    sd_product = np.sqrt(variance(mean["xx"], mean["x"]) * variance(mean["yy"], mean["y"]))
    return {"growth_autocorrelation": ratio(mean["xy"] - mean["x"] * mean["y"], sd_product)}


def add_regression(sums: Sums, x: Floats, y: Floats) -> None:
    """Add the terms of `slope`."""
    terms = _products(x, y)
    for name in ("n", "x", "y", "xx", "xy"):
        sums.add_by_cell(name, terms[name])


def slope(total: NamedArrays, grid: Grid) -> Floats:
    """The OLS coefficient of y on x with year effects, which is that within cells."""
    count = np.where(total["n"] > 0, total["n"], 1.0)
    variation = count * variance(total["xx"] / count, total["x"] / count)
    covariation = np.where(variation > 0, total["xy"] - total["x"] * total["y"] / count, 0.0)
    return ratio(grid.pooled(covariation), grid.pooled(variation))


def _add_gibrat(rows: Rows, sums: Sums) -> None:
    add_regression(sums, rows.relative_size, rows.growth)


def _gibrat(total: NamedArrays, grid: Grid) -> NamedArrays:
    return {"gibrat_slope": slope(total, grid)}


def _add_by_size(rows: Rows, sums: Sums) -> None:
    terms = _products(rows.relative_size, rows.growth)
    add_by_size(rows, sums, {name: terms[name] for name in ("n", "x", "y", "yy")})


def growth_and_size(total: NamedArrays) -> NamedArrays:
    """Growth by size class, from each class's firms n, and sums of size x and growth y and yy."""
    size, growth, square = (ratio(total[name], total["n"]) for name in ("x", "y", "yy"))
    overall = ratio(total["y"].sum(axis=-1, keepdims=True), total["n"].sum(axis=-1, keepdims=True))
    sd = np.sqrt(variance(square, growth))
    # The slope is over the classes whose growth varies.
    used = sd > 0
    count = used.sum(axis=-1)
    x = np.where(used, size, 0.0)
    y = np.log(np.where(used, sd, 1.0))
    mean_x, mean_y, xx, xy = (ratio(v.sum(axis=-1), count) for v in (x, y, x * x, x * y))
    return {
        "growth_by_size": growth - overall,
        "growth_sd_by_size": sd,
        "size_variance_slope": ratio(xy - mean_x * mean_y, variance(xx, mean_x)),
    }


FAMILIES = [
    Family(["growth_sd", "growth_skewness", "growth_kurtosis"], _add_powers, _shape, relative=True),
    Family(["growth_distribution"], _add_histogram, _histogram, relative=True),
    Family(["growth_autocorrelation"], _add_lagged, _autocorrelation, relative=True),
    Family(["gibrat_slope"], _add_gibrat, _gibrat, relative=True),
    Family(
        ["size_variance_slope", "growth_by_size", "growth_sd_by_size"],
        _add_by_size,
        lambda total, grid: growth_and_size(by_size(total)),
        relative=True,
    ),
]
