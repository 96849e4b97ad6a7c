"""Moments of a firm panel, simulated or observed (Cavenaile et al. 2020, appendix B.2)."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from empirics.panel.bootstrap import (
    LINES_NOT_FIRMS,
    draw_copies,
    draw_faults,
    resampled_unit,
    uncertainty,
    unit_fault,
    warn_of_few,
    with_leaders_by_industry,
)
from empirics.panel.cells import Grid
from empirics.panel.columns import (
    AUTO,
    Columns,
    counted_country,
    in_country,
    panel_columns,
    present_columns,
    require_columns,
    single_series,
    warn_of_holes,
    without_namesakes,
)
from empirics.panel.jobs import yearly_job_flows
from empirics.panel.moment_sums import GroupSums, group_sums, streamed_sums, whole_panel_terms
from empirics.panel.regrouping import Item, whole_groups
from empirics.panel.sources import Panel, Recorded, run_warnings
from empirics.panel.sums import NamedArrays, ratio
from tradeladder.core.arrays import Floats
from tradeladder.core.caught_warnings import with_warnings
from tradeladder.core.errors import InputError, raise_together
from tradeladder.core.parameters import keeps_warnings
from tradeladder.core.storage import provenance
from tradeladder.reporting.report import moment_labels
from tradeladder.reporting.results import Result

_INDUSTRY_DRAWS_AT_ONCE = 100  # These are one matrix product.
_FIRM_DRAWS_AT_ONCE = 10  # Each of these holds a table of its own.
# Moments that are one sum over all years divided by another. `MomentTerms` has the terms of each.
_RATIOS = {
    "leader_turnover": ("leader_changes", "leader_pairs"),
    "top_seller_turnover": ("seller_changes", "seller_pairs"),
    "leader_size": ("leader_size", "markets"),
    "hhi": ("hhi", "markets"),
    "average_markup": ("markup^1", "markup^0"),
    "aggregate_markup": ("markup^0", "markup^-1"),
    "exporter_share": ("exporters", "export_rows"),
    "export_share": ("exports", "export_base"),
}


@dataclass(frozen=True, eq=False, repr=False)
class MomentEstimates(Result):
    """A panel's moments and their bootstrap covariance, as `bootstrap_moments` returns them.

    Attributes
    ----------
    moments : each moment's value. Rates are per year, shares are fractions, and markups are gross.
    covariance : of the estimates, with a row and a column for each moment.
    draws : the number of resamples behind it, which is 0 if there was only one unit to resample.
    resampled : "firm" or "industry".
    industry : the column whose values were the markets, if there was one.
    """

    kind = "moment_estimates"

    moments: dict[str, float]
    covariance: pd.DataFrame
    draws: int
    resampled: str
    industry: str | None = None
    _firms_per_market: float = math.nan  # The mean over markets and years.
    _industries: int = 0  # Those resampled for leaders, where the rest resamples firms.

    @property
    def standard_errors(self) -> dict[str, float]:
        """By moment, in its own units. NaN if over 5% of the draws leave it undefined."""
        return {name: math.sqrt(self.covariance.loc[name, name]) for name in self.moments}

    def to_pandas(self) -> pd.DataFrame:
        """A DataFrame with a row for each moment, and columns `value` and `standard_error`."""
        table = pd.DataFrame({"value": self.moments, "standard_error": self.standard_errors})
        return table.rename_axis("moment")

    def _data(self) -> xr.Dataset:
        table = self.to_pandas()
        names = list(self.moments)
        units = {"units": "see moment_labels"}
        covariance = self.covariance.loc[names, names].to_numpy()
        variables = {
            "moments": ("moment", table["value"].to_numpy(), units),
            "standard_error": ("moment", table["standard_error"].to_numpy(), units),
            "covariance": (("moment", "other_moment"), covariance, {"units": "product of units"}),
        }
        settings = {"draws": self.draws, "resampled": self.resampled}
        if self._industries:
            settings["industries"] = self._industries
        labels = moment_labels(names, None)
        attributes = provenance(self.kind, None, settings=settings, moment_labels=labels)
        return xr.Dataset(variables, {"moment": names, "other_moment": names}, attributes)

    def _moments(self) -> pd.DataFrame:
        return self.to_pandas()

    def _table(self) -> pd.DataFrame:
        return self.to_pandas()


def firms_per_market_of(estimates: MomentEstimates) -> float:
    """The mean number of firms over the markets and years that were measured."""
    return estimates._firms_per_market


def panel_moments(
    panel: pd.DataFrame | Panel | Recorded,
    *,
    firm: str = "firm",
    year: str = "year",
    sales: str = "sales",
    industry: str | None = AUTO,
    employment: str | None = AUTO,
    country: str | None = "Home",
) -> dict[str, float]:
    """Entry, exit, leaders' turnover, concentration, markups, exports and job flows of a panel.

    A firm enters in its first year and exits after its last, so a year that it skips is neither,
    unless a column `absence_is_exit` is 1. A missing value costs only the moments that need it.
    Firms that tie for a market's lead share it equally.

    Parameters
    ----------
    panel : a DataFrame with a row for each firm and year, a `Panel` or a `Run`. A `Panel` is
        read one chunk at a time, and a `Run` stands for its `panel()`.
    firm, year, sales : the columns of firms' labels, of whole years, and of sales in any unit.
    industry : the column whose values are markets; by default `line`, if there is one. With None,
        all firms are in one market.
    employment : the column for job flows; by default `expected_employment` or else `employment`,
        if there is one.
    country : whose rows count, by the column of that name. None keeps all. In a closed economy's
        panel, both firms of each line count.

    Returns
    -------
    Every moment that the panel's columns define, by name. Rates are per year, shares are fractions,
    and markups are gross. `entry_rate` is another name for `yearly_entry_rate`.
    """
    panel = without_namesakes(single_series(panel), [firm, year, sales, industry, employment])
    columns = panel_columns(panel, firm, year, sales, industry, employment, country)
    sums = streamed_sums(panel, columns) if isinstance(panel, Panel) else None
    if sums is None:
        sums = whole_panel_terms(panel, columns).sums()
    return _panel_moments(sums)


@keeps_warnings
def bootstrap_moments(
    panel: pd.DataFrame | Panel | Recorded,
    *,
    firm: str = "firm",
    year: str = "year",
    sales: str = "sales",
    industry: str | None = AUTO,
    employment: str | None = AUTO,
    country: str | None = "Home",
    draws: int = 200,
    seed: int = 0,
    resample: str | None = None,
) -> MomentEstimates:
    """`panel_moments` with standard errors, from a cluster bootstrap of whole histories.

    Parameters
    ----------
    panel, firm, year, sales, industry, employment, country : as in `panel_moments`. A `Panel` of
        lines is read one chunk at a time; to resample firms, it is read into memory.
    draws : the number of resamples. With fewer than two there are no standard errors.
    seed : of the draws.
    resample : "firm" or "industry". By default it is lines where there are lines. Otherwise it is
        firms, except that leaders' turnover and concentration resample industries.

    Returns
    -------
    `MomentEstimates`, with the `moments`, their `standard_errors` and their `covariance`.
    """
    interventions = run_warnings(panel)
    panel = without_namesakes(single_series(panel), [firm, year, sales, industry, employment])
    columns = panel_columns(panel, firm, year, sales, industry, employment, country)
    resample, leaders_apart = resampled_unit(columns, resample)
    raise_together([*draw_faults(draws, seed), unit_fault(columns, resample)])
    if resample == "firm":
        sums, resamples = _by_firm(panel, columns, draws, seed)
    else:
        by_industry = group_sums(panel, columns)
        sums, resamples = by_industry.whole, _by_industry(by_industry, draws, seed)
    moments = _panel_moments(sums)
    names, values = list(moments), np.array(list(moments.values()))
    drawn = _drawn_moments(names, resamples, _grid(sums))
    found = uncertainty(values, drawn)

    industries = 0
    if leaders_apart and len(drawn) > 1:
        by_industry = group_sums(panel, columns)
        industries = int(np.count_nonzero(by_industry.sums["contests"].any(axis=1)))
        if industries > 1:
            warn_of_few(industries)
            again = _drawn_moments(names, _by_industry(by_industry, draws, seed), _grid(sums))
            found = with_leaders_by_industry(
                names, found, uncertainty(values, again), np.array(industries)
            )
    covariance = pd.DataFrame(found.covariance, names, names, dtype=float)
    firms_per_market = float(sums["contenders"].sum() / max(sums["contests"].sum(), 1))
    estimates = MomentEstimates(
        moments, covariance, len(drawn), resample, columns.industry, firms_per_market, industries
    )
    return with_warnings(estimates, interventions)


def _by_firm(
    panel: pd.DataFrame | Panel, columns: Columns, draws: int, seed: int
) -> tuple[pd.DataFrame, Iterator[NamedArrays]]:
    """The panel's yearly sums, and (draws, years) those in resamples of firms, in batches."""
    sample = whole_panel_terms(panel, columns)
    if sample.by_line:
        raise InputError(LINES_NOT_FIRMS)
    # Concentration and leaders are not sums over firms, so each draw goes through the rows again.
    resamples = map(sample.sums, draw_copies(len(sample.firms), draws, seed))
    return sample.sums(), map(_stacked, _batches(resamples, _FIRM_DRAWS_AT_ONCE))


def _by_industry(sums: GroupSums, draws: int, seed: int) -> Iterator[NamedArrays]:
    """(draws, years) sums in resamples of industries, a batch of draws at a time."""
    for batch in _batches(draw_copies(sums.groups, draws, seed), _INDUSTRY_DRAWS_AT_ONCE):
        yield sums.drawn(np.array(batch))


def _batches(draws: Iterator[Item], size: int) -> Iterator[list[Item]]:
    while batch := list(itertools.islice(draws, size)):
        yield batch


def _drawn_moments(names: list[str], batches: Iterable[NamedArrays], grid: Grid) -> Floats:
    """(draws, moments) the named moments, from batches of drawn sums."""
    drawn = [np.empty((0, len(names)))]
    for total in batches:
        moments = _moments(total, grid)
        drawn.append(
            np.reshape([moments[name] for name in names], (len(names), len(total["rows"]))).T
        )
    return np.concatenate(drawn)


def panel_survival(
    panel: pd.DataFrame | Panel | Recorded,
    *,
    firm: str = "firm",
    year: str = "year",
    age: str = "age",
    country: str | None = "Home",
) -> pd.Series:
    """The Kaplan-Meier survival curve of a panel's firms.

    It is the cumulative product of one-year survival rates by floor(age).

    Parameters
    ----------
    panel : a DataFrame with a row for each firm and year, a `Panel` or a `Run`.
    firm, year, country : as in `panel_moments`.
    age : the column of ages, in years. Rows of unknown age are left out.

    Returns
    -------
    The share of a cohort that reaches each whole age, as a Series that is 1 at age 0 and ends
    where no firm is at risk.
    """
    panel = single_series(panel)
    require_columns(panel, [firm, year, age])
    selected = counted_country(panel, country)
    names = present_columns(panel, [firm, year, age])
    chunks = (
        whole_groups(panel.chunks, names, firm, len(panel))
        if isinstance(panel, Panel)
        else [panel[names]]
    )
    rows = (chunk[in_country(chunk, selected)] for chunk in chunks)
    return survival_curve(rows, firm, year, age)


def _grid(sums: pd.DataFrame) -> Grid:
    """The years of these sums, as the cells of a single group."""
    return Grid(1, int(sums.index[0]), sums["rows"].to_numpy() > 0, by_year=False)


def _stacked(draws: list[pd.DataFrame]) -> NamedArrays:
    """(draws, years) each sum, from a table of yearly sums for each draw."""
    sums = np.stack([table.to_numpy().T for table in draws], axis=1)
    return dict(zip(draws[0].columns, sums, strict=True))


def _panel_moments(sums: pd.DataFrame) -> dict[str, float]:
    """The moments that the panel's own yearly sums define."""
    warn_of_holes(sums.index[sums["rows"] > 0].to_numpy(), int(sums["blank_ends"].sum()))
    # Chunks of a file may leave years between them, which a grid must have too.
    sums = sums.reindex(range(sums.index.min(), sums.index.max() + 1), fill_value=0.0)
    moments = _moments(_stacked([sums]), _grid(sums))
    return {name: value.item() for name, value in moments.items() if not np.isnan(value)}


def _moments(total: NamedArrays, grid: Grid) -> NamedArrays:
    """(draws, 1) moments from (draws, years) sums. NaN where there is nothing to divide by."""

    def rate(top: Floats, bottom: Floats, years: np.ndarray | bool = True) -> Floats:
        return ratio(grid.pooled(top * years), grid.pooled(bottom * years))

    # Firms that skip a year are alive in it, so the count comes from entries and exits.
    alive = np.cumsum(total["first"] - total["last"], axis=1) + total["last"]
    entry_rate = rate(total["first"], alive, grid.has_neighbor(-1))
    moments = {
        "entry_rate": entry_rate,
        "exit_rate": rate(total["last"], alive, grid.has_neighbor(1)),
        "yearly_entry_rate": entry_rate,
    }
    for name, (top, bottom) in _RATIOS.items():
        if top in total:
            moments[name] = rate(total[top], total[bottom])
    if "mean_jobs" in total:
        moments |= yearly_job_flows(total, grid)
    if "average_markup" in moments:
        square = rate(total["markup^2"], total["markup^0"])
        variance = square - moments["average_markup"] ** 2
        # The square root would blow rounding error up from 1e-16 to 1e-8.
        moments["markup_sd"] = np.sqrt(np.where(variance <= 1e-13 * square, 0.0, variance))
    return moments


def survival_curve(chunks: Iterable[pd.DataFrame], firm: str, year: str, age: str) -> pd.Series:
    """The share of a cohort that reaches each whole age. Each chunk holds whole histories."""
    counts, years = [], set()
    for rows in chunks:
        years |= set(rows[year].unique())
        stays = rows.groupby(firm, observed=True)[year].transform("max") > rows[year]
        risk = pd.DataFrame({"year": rows[year], "age": np.floor(rows[age]), "stays": stays})
        counts.append(risk.groupby(["year", "age"]).stays.agg(["sum", "size"]).reset_index())
        counts = [pd.concat(counts).groupby(["year", "age"], as_index=False).sum()]
    # A firm is at risk only in a year whose next year is observed.
    table = counts[0][(counts[0].year + 1).isin(years)].groupby("age").sum()
    rates = (table["sum"] / table["size"]).reindex(np.arange(len(table), dtype=float))
    curve = pd.Series([1.0, *rates.cumprod(skipna=False).dropna()], name="survival")
    return curve.rename_axis("age")
