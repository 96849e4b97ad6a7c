"""Moments of a firm-year panel, simulated or observed.

They are ratios of sums by year, so a panel on disk can be measured a chunk at a time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from abm.panel_files import Panel
from analytic.errors import InputError, raise_together, range_fault, unknown_name

_MARKET = ["country", "domestic_sales", "export_sales", "market_size"]
_BY_MARKET = ["domestic_sales", "export_sales", "domestic_markup", "export_markup"]
OPTIONAL_COLUMNS = (*dict.fromkeys(_MARKET + _BY_MARKET), "fringe_sales", "markup")
# Each is a mean over years of a numerator over a denominator.
_YEARLY_RATIOS = {
    "leader_turnover": ("leaders_changed", "leader_pairs"),
    "top_seller_turnover": ("top_sellers_changed", "top_seller_pairs"),
    "entry_rate": ("entrants", "firms_after_first_year"),
    "exit_rate": ("exiters", "firms_before_last_year"),
    "leader_size": ("top_shares", "markets"),
    "hhi": ("squared_shares", "markets"),
    "job_creation": ("jobs_created", "jobs"),
    "job_destruction": ("jobs_destroyed", "jobs"),
}
_POOLED_RATIOS = {
    "average_markup": ("sales_times_markup", "priced_sales"),
    "markup_sd": ("sales_times_squared_markup", "priced_sales"),
    "aggregate_markup": ("priced_sales", "variable_cost"),
    "exporter_share": ("exporters", "firms"),
    "export_share": ("exports", "sales"),
}


def panel_moments(
    panel: pd.DataFrame | Panel,
    *,
    firm: str = "firm",
    year: str = "year",
    sales: str = "sales",
    industry: str | None = None,
    employment: str | None = None,
    country: str = "Home",
) -> dict[str, float]:
    """Turnover, entry, exit, concentration, markups and job flows, as far as the columns allow.

    `industry` defaults to a `line` column and `employment` to an `employment` column, if present.
    A `country` column that holds Home and Foreign restricts the moments to `country`. A firm
    enters in its first year and exits after its last, so gaps in its years are neither.
    """
    layout = _layout(panel, firm, year, sales, industry, employment, country)
    if isinstance(panel, pd.DataFrame):
        chunks: Iterable[pd.DataFrame] = [panel]
    elif layout.by_line:
        chunks = panel.chunks(layout.columns)
    else:  # An industry may span chunks.
        chunks = [panel.to_pandas(layout.columns)]
    return _moments(_total(lambda chunk: _sums(layout.standardize(chunk), layout), chunks))


def bootstrap_covariance(
    panel: pd.DataFrame, draws: int = 200, seed: int = 1, **columns: str | None
) -> pd.DataFrame:
    """The covariance of `panel_moments(panel, **columns)`.

    Whole industries are resampled if there are 20 or more, and otherwise whole firms. Resampling
    firms is only a rough guide for moments of the top firm.
    """
    faults = [range_fault("draws", draws, 2, 100_000, whole=True)]
    raise_together([*faults, range_fault("seed", seed, 0, 2**63 - 1, whole=True)])
    layout = _layout(panel, **columns)  # type: ignore[arg-type]
    table = layout.standardize(panel)
    unit = "industry" if table.industry.nunique() >= 20 else "firm"
    groups = list(table.groupby(unit).indices.values())
    random, results = np.random.default_rng(seed), []
    for _ in range(draws):
        picked = [groups[i] for i in random.integers(len(groups), size=len(groups))]
        sample = table.iloc[np.concatenate(picked)].reset_index(drop=True)
        copy = np.repeat(np.arange(len(picked)), [len(rows) for rows in picked])
        # Copies of a unit must count as different units.
        sample = sample.assign(
            **{name: sample[name] * len(picked) + copy for name in {"firm", unit}}
        )
        results.append(_moments(_sums(sample, layout)))
    return pd.DataFrame(results).cov()


def panel_survival(panel: pd.DataFrame | Panel, country: str = "Home") -> pd.Series:
    """The share of a cohort seen at age 0 that is still there at each whole `age`, in years."""
    needed = ["firm", "year", "age"]
    raise_together(
        unknown_name("column", n, panel.columns) for n in needed if n not in panel.columns
    )
    needed += [name for name in ("country",) if name in panel.columns]

    def counts(chunk: pd.DataFrame) -> pd.DataFrame:
        end, chunk = chunk.year.max(), _of_country(chunk, country)
        survives = chunk.year < chunk.groupby("firm").year.transform("max")
        at_risk = (chunk.year < end) & chunk.age.notna()
        return survives[at_risk].groupby(chunk.age[at_risk].astype(int)).agg(["sum", "size"])

    total = _total(counts, [panel] if isinstance(panel, pd.DataFrame) else panel.chunks(needed))
    rates = (total["sum"] / total["size"]).reindex(range(max(total.index, default=-1) + 1))
    survival = pd.Series(np.append(1.0, rates.to_numpy(float).cumprod()), name="survival")
    return survival.rename_axis("age").dropna()


@dataclass(frozen=True)
class _Layout:
    """Which of a panel's columns play which part."""

    parts: dict[str, str]
    country: str

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.parts.values()))

    @property
    def by_line(self) -> bool:
        return self.parts.get("industry") == "line"

    def standardize(self, panel: pd.DataFrame) -> pd.DataFrame:
        """The columns under our names, with numbered firms, ordered by firm and year."""
        table = pd.DataFrame({part: panel[name].array for part, name in self.parts.items()})
        table["industry"] = table.get("industry", 0)
        for part in table.columns.difference(["firm", "industry", "country"]):
            if not pd.api.types.is_numeric_dtype(table[part]):
                raise InputError(f"column {self.parts[part]!r} must hold numbers")
            table[part] = table[part].astype(float)
        if table.empty or table[["firm", "year", "industry"]].isna().any(axis=None):
            raise InputError("a panel needs rows, each with a firm, a year and any industry")
        for part in ("firm", "industry"):
            table[part] = pd.factorize(table[part], sort=True)[0]
        table = table.sort_values(["firm", "year"], ignore_index=True)
        if ((table.firm.diff() == 0) & (table.year.diff() == 0)).any():
            raise InputError("a firm appears twice in one year")
        return table


def _layout(
    panel: pd.DataFrame | Panel,
    firm: str = "firm",
    year: str = "year",
    sales: str = "sales",
    industry: str | None = None,
    employment: str | None = None,
    country: str = "Home",
) -> _Layout:
    columns = [str(name) for name in panel.columns]
    asked = dict(firm=firm, year=year, sales=sales, industry=industry, employment=employment)  # noqa: C408
    named = {part: name for part, name in asked.items() if name is not None}
    raise_together(unknown_name("column", n, columns) for n in named.values() if n not in columns)
    if country not in ("Home", "Foreign"):
        raise InputError(unknown_name("country", country, ["Home", "Foreign"]))
    defaults = {"industry": "line", "employment": "employment"} | {n: n for n in OPTIONAL_COLUMNS}
    return _Layout({part: n for part, n in defaults.items() if n in columns} | named, country)


def _total(
    measure: Callable[[pd.DataFrame], pd.DataFrame], chunks: Iterable[pd.DataFrame]
) -> pd.DataFrame:
    return reduce(lambda a, b: a.add(b, fill_value=0), map(measure, chunks))


def _of_country(table: pd.DataFrame, country: str) -> pd.DataFrame:
    if "country" in table and table.country.isin(["Home", "Foreign"]).all():
        return table[table.country == country]
    return table


def _sums(table: pd.DataFrame, layout: _Layout) -> pd.DataFrame:
    """Every numerator and denominator, by year."""
    years, own = np.sort(table.year.unique()), _of_country(table, layout.country)
    parts = [_demography(own, years), _markups(own), _concentration(own, own.sales, "leader")]
    if layout.by_line and set(_MARKET) <= set(table):
        is_own = table.country == layout.country
        market = (
            table.market_size.where(is_own).groupby([table.industry, table.year]).transform("max")
        )
        # A tie goes to the first in order, so put the domestic firm first.
        sellers = table.iloc[np.argsort(~is_own.to_numpy(), kind="stable")]
        sold = table.domestic_sales.where(is_own, table.export_sales)
        parts[2] = parts[2].drop(columns=["top_shares", "squared_shares", "markets"])
        parts.append(_concentration(sellers, sold, "top_seller", market))
    return pd.concat(parts, axis=1).reindex(years).fillna(0.0)


def _demography(own: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """Entry, exit and job flows, between years that are both in the panel."""
    first, last = own.firm.diff() != 0, own.firm.diff(-1) != 0
    has_before, has_after = (own.year - 1).isin(years), (own.year + 1).isin(years)
    rows = {
        "entrants": first & has_before,
        "firms_after_first_year": has_before,
        "exiters": last & has_after,
        "firms_before_last_year": has_after,
    }
    if "employment" not in own:
        return pd.DataFrame(rows).groupby(own.year).sum()
    jobs = own.employment
    earlier = jobs.shift().where(own.year.diff() == 1).mask(first, 0.0).where(has_before)
    rows["jobs_created"] = (jobs - earlier).clip(lower=0)
    rows["jobs_destroyed"] = (earlier - jobs).clip(lower=0)
    rows["jobs"] = (jobs + earlier) / 2
    lost = jobs[rows["exiters"]].groupby(own.year[rows["exiters"]] + 1).sum()
    exits = pd.DataFrame({"jobs_destroyed": lost, "jobs": lost / 2})
    return pd.DataFrame(rows).groupby(own.year).sum().astype(float).add(exits, fill_value=0)


def _concentration(
    table: pd.DataFrame, sales: pd.Series, label: str, market: pd.Series | None = None
) -> pd.DataFrame:
    """Shares and the top firm's turnover, by industry and year."""
    rows = table[["industry", "year", "firm"]].assign(sales=sales)

    rows = rows.dropna()
    rows["returns"] = (rows.firm.diff() == 0) & (rows.year.diff() > 1)
    rows["pauses"] = (rows.firm.diff(-1) == 0) & (rows.year.diff(-1) < -1)
    groups = rows.groupby(["industry", "year"]).sales
    share = rows.sales / (groups.transform("sum") if market is None else market[rows.index])
    top = rows.loc[groups.idxmax()]
    # If either leader is only missing from the data in the other year, the pair says nothing.
    absent = top.returns | top.pauses.shift(fill_value=False)
    paired = (top.industry.diff() == 0) & (top.year.diff() == 1) & ~absent
    by_top = {
        f"{label}_pairs": paired,
        f"{label}s_changed": paired & (top.firm.diff() != 0),
        "top_shares": share[top.index],
        "markets": share[top.index].notna(),
    }
    sums = pd.DataFrame(by_top).groupby(top.year).sum()
    return sums.assign(squared_shares=(share**2).groupby(rows.year).sum())


def _markups(own: pd.DataFrame) -> pd.DataFrame:
    """Sales-weighted sums of markups, by market if the panel has them so, and exports."""
    fringe = own.fringe_sales if "fringe_sales" in own else 0 * own.sales
    rows = {"firms": own.sales.notna(), "sales": own.sales + fringe}
    if "export_sales" in own:
        rows |= {"exports": own.export_sales, "exporters": own.export_sales > 0}
    priced = [(own.sales, own.markup)] if "markup" in own else []
    if set(_BY_MARKET) <= set(own):
        priced = [(own.domestic_sales, own.domestic_markup), (own.export_sales, own.export_markup)]
    names = ("variable_cost", "priced_sales", "sales_times_markup", "sales_times_squared_markup")
    for power, name in enumerate(names if priced else (), start=-1):
        rows[name] = fringe + sum(
            sold.where(m > 0, 0) * m.where(m > 0, 1) ** power for sold, m in priced
        )
    return pd.DataFrame(rows).groupby(own.year).sum()


def _moments(sums: pd.DataFrame) -> dict[str, float]:
    moments = {}
    for ratios, table in ((_YEARLY_RATIOS, sums), (_POOLED_RATIOS, sums.sum().to_frame().T)):
        for name, (above, below) in ratios.items():
            if above in table and (table[below] > 0).any():
                moments[name] = float((table[above] / table[below])[table[below] > 0].mean())
    if "markup_sd" in moments:
        moments["markup_sd"] = max(moments["markup_sd"] - moments["average_markup"] ** 2, 0) ** 0.5
    return moments
