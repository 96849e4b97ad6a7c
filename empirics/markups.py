"""Firm markups by De Loecker and Warzynski's method (Cavenaile et al. 2019, section 2.1.3)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from empirics.errors import DataError, DataWarning, listing, require_columns, require_unique
from empirics.production import ProductionSample

FEWEST_FIRMS, FEWEST_PAIRS = 10, 50
_TERMS = ["materials", "labor", "capital", "persistence", "average_markup", "median_markup"]


@dataclass(frozen=True, eq=False)
class MarkupEstimates:
    """Estimates and bootstrap errors by industry, and each firm-year's elasticity and markup."""

    industries: pd.DataFrame
    firms: pd.DataFrame


def estimate_markups(
    panel: pd.DataFrame,
    *,
    firm: str = "firm",
    year: str = "year",
    sales: str = "sales",
    materials: str = "materials",
    labor: str = "employment",
    capital: str = "capital",
    industry: str | None = None,
    shifters: Sequence[str] = (),
    materials_cost: str | None = None,
    translog: bool = False,
    constant_returns: bool = False,
    draws: int = 100,
    seed: int = 0,
) -> MarkupEstimates:
    """Gross markups: the output elasticity of materials over their share of sales.

    All columns are in levels. `shifters` are exogenous input prices, which enter the first stage
    and the instruments. `materials_cost` is spending, if `materials` is a quantity. Elasticities
    are at the industry's mean log inputs; the average markup is weighted by sales.
    """
    if not 0 <= draws <= 100_000 or seed < 0:
        raise DataError("draws must be from 0 to 100,000, and the seed at least 0")
    cost = materials_cost or materials
    levels = [sales, materials, labor, capital, *shifters]
    keys = [firm, year, *([industry] if industry else [])]
    require_columns(panel, [*keys, *levels, cost])
    require_unique(panel, [firm, year])
    usable = (panel[[*levels, cost]] > 0).all(axis=1) & panel[keys].notna().all(axis=1)
    if len(lost := panel.index[~usable]):
        _warn(
            f"dropped {len(lost):,} row(s) with missing, zero or negative values: {listing(lost)}"
        )
    if not shifters:
        _warn("without an input price (--shifter) the materials elasticity may not be identified")
    panel = panel[usable].sort_values([firm, year])
    generator, tables, firms = np.random.default_rng(seed), {}, []
    for name, rows in panel.groupby(industry, observed=True) if industry else [("all", panel)]:
        code, date = pd.factorize(rows[firm])[0], rows[year].to_numpy(int)
        later = 1 + np.flatnonzero((np.diff(code) == 0) & (np.diff(date) == 1))
        if (count := len(set(code))) < FEWEST_FIRMS or len(later) < FEWEST_PAIRS:
            _warn(f"skipped industry {name}: {count} firms, {len(later)} pairs of adjacent years")
            continue
        logs = np.log(rows[levels].to_numpy(float))
        sample = ProductionSample(
            logs[:, 0], logs[:, 1:4], logs[:, 4:], date, later, translog, constant_returns
        )
        revenue, spending = rows[sales].to_numpy(float), rows[cost].to_numpy(float)
        estimate, elasticity = _measure(sample, revenue, spending, np.ones(len(rows), int))
        replicates = []
        for _ in range(draws):
            copies = np.bincount(generator.integers(count, size=count), minlength=count)
            replicates.append(_measure(sample, revenue, spending, copies[code])[0])
        error = np.std(replicates, axis=0, ddof=1) if draws > 1 else np.nan
        tables[name] = pd.DataFrame({"estimate": estimate, "standard_error": error}, index=_TERMS)
        firms.append(
            rows[keys].assign(elasticity=elasticity, markup=elasticity * revenue / spending)
        )
        if min(estimate[:3]) < 0 or estimate[0] > 1 or not 0 < estimate[3] < 1:
            _warn(f"industry {name} has an implausible elasticity or persistence")
    if not tables:
        raise DataError(f"no industry has {FEWEST_FIRMS} firms and {FEWEST_PAIRS} pairs of years")
    return MarkupEstimates(pd.concat(tables, names=["industry", "term"]), pd.concat(firms))


def _measure(
    sample: ProductionSample, revenue: np.ndarray, spending: np.ndarray, copies: np.ndarray
) -> tuple[list[float], np.ndarray]:
    coefficients, persistence = sample.fit(copies)
    elasticity = sample.materials_elasticity(coefficients)
    markup = elasticity * revenue / spending
    average, median = np.average(markup, weights=copies * revenue), np.median(markup.repeat(copies))
    return [*coefficients[:3], persistence, float(average), float(median)], elasticity


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
