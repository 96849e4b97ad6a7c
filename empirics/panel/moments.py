"""Moments of a firm panel, simulated or observed (Cavenaile et al. 2020, appendix B.2)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from empirics.panel.bootstrap import (
    is_of_leaders,
    joint_covariance,
    leader_note,
    leader_variance,
    warn_of_few,
)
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
from empirics.panel.moment_sums import GroupSums, group_sums, streamed_sums, whole_sample
from empirics.panel.regrouping import whole_groups
from empirics.panel.sources import Panel, Recorded
from tradeladder.core.arrays import Floats
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name
from tradeladder.core.limits import MAX_DRAWS
from tradeladder.core.parameters import keeps_warnings
from tradeladder.core.storage import provenance
from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.report import Report, moment_labels
from tradeladder.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_AT_ONCE = 100


@dataclass(frozen=True, eq=False, repr=False)
class MomentEstimates(Result):
    """Moments and their bootstrap covariance, from `draws` resamples of firms or industries.

    `industry` is the column whose values were the markets, if there was one.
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
        """NaN where fewer than two draws define the moment."""
        return {name: math.sqrt(self.covariance.loc[name, name]) for name in self.moments}

    def to_pandas(self) -> pd.DataFrame:
        """Values and standard errors, by moment."""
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
        labels = moment_labels(names, None)
        attributes = provenance(self.kind, None, settings=settings, moment_labels=labels)
        return xr.Dataset(variables, {"moment": names, "other_moment": names}, attributes)

    def _moments(self) -> pd.DataFrame:
        return self.to_pandas()

    def _table(self) -> pd.DataFrame:
        return self.to_pandas()

    def _report(self) -> Report:
        note = f"Standard errors are from {self.draws} resamples by {self.resampled}."
        return Report(
            "Moments",
            notes=[note + leader_note(self._industries) * (self.resampled == "firm")],
            tables={"moments": self.to_pandas()},
            appendix={"covariance": self.covariance.rename_axis("moment")},
            captions={"covariance": "Of the estimates, with shares and rates as fractions."},
        )

    def _figures(self) -> "dict[str, Figure]":
        """How precise each moment is. Their units differ, so errors are relative."""
        table = self.moment_table()
        table = table[(table["value"] != 0) & (table["standard_error"] > 0)]
        if table.empty:
            return {}
        figure, [axes] = new_figure(
            ("Standard error (% of the estimate)", ""),
            caption="How precisely the panel measures each moment. A shorter bar is better.",
        )
        figure.set_figheight(1 + 0.22 * len(table))
        relative = 100 * table["standard_error"] / table["value"].abs()
        axes.barh(range(len(table)), relative, tick_label=table["label"], color="#9db4ce")
        axes.invert_yaxis()
        return {"precision": figure}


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
    """Every moment that the panel's columns define. Rates are per year, shares are fractions.

    Where they exist, `industry` defaults to the column `line`, and `employment` to
    `expected_employment` or else `employment`. A firm enters in its first year and exits after its
    last, so a gap is neither, unless a column `absence_is_exit` is 1. A missing value costs only
    the moments that need it. `entry_rate` is another name for `yearly_entry_rate`. A `Panel` is
    read one chunk at a time, and a `Run` stands for its `panel()`.

    `country` picks rows by the column of that name, and None keeps all. In a closed economy's
    panel, both firms of each line count. Firms that tie for a market's lead share it equally.
    """
    panel = without_namesakes(single_series(panel), [firm, year, sales, industry, employment])
    columns = panel_columns(panel, firm, year, sales, industry, employment, country)
    sums = streamed_sums(panel, columns) if isinstance(panel, Panel) else None
    if sums is None:
        sums = whole_sample(panel, columns).sums()
    _warn_of_holes(sums)
    return _moments(sums)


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
    """`panel_moments` with a covariance matrix, from resampling whole histories.

    `resample` is "firm" or "industry". By default it is lines where there are lines. Otherwise it
    is firms, except that leaders' turnover and concentration resample industries.
    A `Panel` of lines is read one chunk at a time; to resample firms, it is read into memory.
    """
    panel = without_namesakes(single_series(panel), [firm, year, sales, industry, employment])
    columns = panel_columns(panel, firm, year, sales, industry, employment, country)
    leaders_apart = resample is None and columns.industry not in (None, "line")
    resample = resample or ("industry" if columns.industry == "line" else "firm")
    units = ("firm", "industry") if columns.industry else ("firm",)
    raise_together(
        [
            range_fault("draws", draws, 0, MAX_DRAWS, whole=True),
            range_fault("seed", seed, 0, 2**63, whole=True),
            None if resample in units else unknown_name("unit to resample", resample, units),
        ]
    )
    if resample == "firm":
        all_sums = _by_firm(panel, columns, draws, np.random.default_rng(seed))
    else:
        all_sums = _by_industry(group_sums(panel, columns), draws, np.random.default_rng(seed))
    whole = next(all_sums)
    _warn_of_holes(whole)
    moments = _moments(whole)
    covariance, drawn = _covariance(list(moments), all_sums)
    industries = 0
    if leaders_apart and drawn > 1:
        sums = group_sums(panel, columns)
        industries = int(np.count_nonzero(sums.sums["contests"].any(axis=1)))
        covariance = _with_leaders_by_industry(covariance, sums, industries, draws, seed)
    firms_per_market = float(whole["contenders"].sum() / max(whole["contests"].sum(), 1))
    return MomentEstimates(
        moments, covariance, drawn, resample, columns.industry, firms_per_market, industries
    )


def _covariance(names: list[str], resamples: Iterator[pd.DataFrame]) -> tuple[pd.DataFrame, int]:
    """Of these moments over the resamples' yearly sums, and the number of resamples."""
    table = pd.DataFrame([_moments(sums) for sums in resamples], columns=names, dtype=float)
    if len(table) < 2:
        return pd.DataFrame(np.nan, index=table.columns, columns=table.columns), len(table)
    # Centering first leaves a moment that never varies with a variance of exactly zero.
    return (table - table.median()).cov(), len(table)


def _with_leaders_by_industry(
    by_firm: pd.DataFrame, sums: GroupSums, industries: int, draws: int, seed: int
) -> pd.DataFrame:
    """The covariance over resamples of firms, with that of leaders from resamples of industries."""
    if industries < 2:
        return by_firm
    warn_of_few(industries)
    names = list(by_firm.index)
    resamples = _by_industry(sums, draws, np.random.default_rng(seed))
    next(resamples)  # The panel itself.
    both = by_firm.to_numpy(), _covariance(names, resamples)[0].to_numpy()
    variances = leader_variance(np.diag(both[0]), np.diag(both[1]), np.array(industries))
    of_leaders = np.array([is_of_leaders(name) for name in names], bool)
    return pd.DataFrame(joint_covariance(*both, of_leaders, variances, industries), names, names)


def _copies(count: int, generator: np.random.Generator) -> Floats:
    """How often each of `count` units is drawn, in as many draws."""
    return np.bincount(generator.integers(count, size=count), minlength=count).astype(float)


def _by_firm(
    panel: pd.DataFrame | Panel, columns: Columns, draws: int, generator: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """The panel's yearly sums, and then those of each resample of firms."""
    sample = whole_sample(panel, columns)
    if sample.by_line:
        raise InputError("a line's leaders are not independent; resample industries")
    yield sample.sums()
    firms = int(sample.firm.max()) + 1
    for _ in range(draws if firms > 1 else 0):
        yield sample.sums(copies=_copies(firms, generator))


def _by_industry(
    sums: GroupSums, draws: int, generator: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """The panel's yearly sums, and then those of each resample of industries."""
    yield sums.whole
    for done in range(0, draws if sums.groups > 1 else 0, _DRAWS_AT_ONCE):
        batch = range(min(_DRAWS_AT_ONCE, draws - done))
        yield from sums.drawn(np.array([_copies(sums.groups, generator) for _ in batch]))


def panel_survival(
    panel: pd.DataFrame | Panel | Recorded,
    *,
    firm: str = "firm",
    year: str = "year",
    age: str = "age",
    country: str | None = "Home",
) -> pd.Series:
    """The share of a cohort that reaches each whole age, in years: 1 at age 0.

    It is the cumulative product of one-year survival by floor(age), and ends where no firm is at
    risk. Rows of unknown age are left out.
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


def _warn_of_holes(sums: pd.DataFrame) -> None:
    warn_of_holes(sums.index[sums["rows"] > 0].to_numpy(), int(sums["blank_ends"].sum()))


def _moments(sums: pd.DataFrame) -> dict[str, float]:
    """Moments from `Sample.sums`. One with nothing in its denominator is left out."""
    years = sums.index.to_numpy()
    yearly = dict(zip(sums.columns, sums.to_numpy().T, strict=True))
    total = {name: float(values.sum()) for name, values in yearly.items()}
    seen = yearly["rows"] > 0
    before = np.flatnonzero(seen[:-1] & seen[1:] & (np.diff(years) == 1))
    after = before + 1
    alive = np.cumsum(yearly["first"] - yearly["last"]) + yearly["last"]
    ratios = {
        "entry_rate": (yearly["first"][after].sum(), alive[after].sum()),
        "exit_rate": (yearly["last"][before].sum(), alive[before].sum()),
    }
    ratios["yearly_entry_rate"] = ratios["entry_rate"]
    for name, (top, bottom) in {
        "leader_turnover": ("leader_changes", "leader_pairs"),
        "top_seller_turnover": ("seller_changes", "seller_pairs"),
        "leader_size": ("leader_size", "markets"),
        "hhi": ("hhi", "markets"),
        "average_markup": ("markup^1", "markup^0"),
        "aggregate_markup": ("markup^0", "markup^-1"),
        "exporter_share": ("exporters", "export_rows"),
        "export_share": ("exports", "export_base"),
    }.items():
        ratios[name] = (total.get(top, 0.0), total.get(bottom, 0.0))
    if "gains" in yearly:
        closed = yearly["last_jobs"][before]
        jobs = yearly["mean_jobs"][after] + closed / 2
        flows = {
            "job_creation": yearly["gains"][after],
            "job_destruction": yearly["losses"][after] + closed,
        }
        # Beside a year with no employment at all, only entrants or exiters would be left.
        known = (jobs > 0) & (yearly["job_rows"][before] > 0) & (yearly["job_rows"][after] > 0)
        for name, flow in flows.items():
            ratios[name] = ((flow[known] / jobs[known]).sum(), known.sum())
    moments = {name: float(top / bottom) for name, (top, bottom) in ratios.items() if bottom > 0}
    if "average_markup" in moments:
        square = total["markup^2"] / total["markup^0"]
        variance = square - moments["average_markup"] ** 2
        # The square root would blow rounding error up from 1e-16 to 1e-8.
        moments["markup_sd"] = math.sqrt(variance) if variance > 1e-13 * square else 0.0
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
