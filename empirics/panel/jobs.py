"""Job creation and destruction (Davis and Haltiwanger 1992).

With n and n' a firm's employment at two dates, which is zero before its entry and after its exit,

    job creation = Σ max(n' - n, 0) / Σ (n + n')/2,
    job destruction = Σ max(n - n', 0) / Σ (n + n')/2.

Panel moments and firm dynamics average the yearly rates. `job_flows` gives them by industry and
over any span of years, as in Hsieh, Klenow and Nath (2019, appendix A.1).
"""

from numbers import Integral

import numpy as np
import pandas as pd

from empirics.errors import DataError, listing, require_columns, require_unique, warn
from empirics.panel.cells import Grid
from empirics.panel.columns import of_country
from empirics.panel.rows import life_bounds
from empirics.panel.sources import Panel, Recorded
from empirics.panel.sums import NamedArrays, ratio
from tradeladder.core.arrays import Floats


def _job_changes(jobs: Floats, later: Floats) -> dict[str, Floats]:
    """Each firm's jobs created and destroyed, and its mean employment. 0 if either is missing."""
    return {
        "created": np.fmax(later - jobs, 0.0),
        "destroyed": np.fmax(jobs - later, 0.0),
        "mean_jobs": np.fmax((jobs + later) / 2, 0.0),
    }


def yearly_job_terms(
    jobs: Floats, next_year: Floats, first: np.ndarray, last: np.ndarray
) -> dict[str, np.ndarray]:
    """What each row adds to the sums of its own year, for `yearly_job_flows`.

    Parameters
    ----------
    jobs, next_year : the firm's employment in the row's year and in the next. NaN is missing, and
        leaves the firm out of that pair of years.
    first, last : whether the row begins or ends the firm's life.
    """
    return _job_changes(jobs, np.where(last, 0.0, next_year)) | {
        "entrants_jobs": np.fmax(jobs * first, 0.0),
        "rows_with_jobs": ~np.isnan(jobs),
    }


def yearly_job_flows(total: NamedArrays, grid: Grid) -> NamedArrays:
    """Mean rates per year over pairs of adjacent years, from (draws, cells) sums of the terms."""
    # Entrants have no row in the earlier year of their pair, so they were summed in the later.
    entrants = grid.next_year(total["entrants_jobs"])
    jobs = total["mean_jobs"] + entrants / 2
    # Beside a year with no employment at all, only entrants or exiters would be left.
    known = total["rows_with_jobs"].reshape(-1, grid.groups, grid.years).sum(axis=1) > 0
    known = np.tile(known, grid.groups)
    counts = (jobs > 0) & known & grid.next_year(known)
    flows = {"job_creation": total["created"] + entrants, "job_destruction": total["destroyed"]}
    return {name: grid.mean(ratio(flow, jobs), counts) for name, flow in flows.items()}


def job_flows(
    panel: pd.DataFrame | Panel | Recorded,
    *,
    span: int = 5,
    firm: str = "firm",
    year: str = "year",
    industry: str | None = "industry",
    employment: str = "employment",
    exports: str | None = None,
    sales: str = "sales",
    country: str | None = "Home",
) -> pd.DataFrame:
    """Jobs created and destroyed between each `year` and `span` years later, by industry.

    The rules are those of `abm.panel_moments`, whose job flows are the mean over years at a `span`
    of 1. A firm enters in its first year and exits after its last, so a year that it skips is
    neither, unless a column `absence_is_exit` is 1.

    Parameters
    ----------
    panel : a DataFrame with a row for each firm and year, an `abm.Run` or an `abm.Panel`.
    span : the whole years between the two dates that are compared.
    firm, year, employment : the columns that hold these.
    industry : the column of industries. A firm with rows at both dates stays in its first
        industry. With None, all firms are in one, "all".
    exports, sales : columns in the same unit. With `exports`, a firm's export jobs are its
        employment times exports over sales, and `job_creation_by_exports` adds up their increases.
    country : whose firms count, by the column of that name. None pools all countries.

    Returns
    -------
    A DataFrame by industry and first year: `job_creation`, `job_destruction`, their parts
    `job_creation_by_entry` and `job_destruction_by_exit`, the number of `firms`, and `employment`,
    which is the mean of the two dates. Flows are shares of that employment, over the whole span.
    """
    panel = of_country(panel, country, [industry])
    is_simulated = "country" in panel and ("line" in panel or "absence_is_exit" in panel)
    if is_simulated and industry == "industry" and industry not in panel:
        industry = None
    if employment == "employment" and "expected_employment" in panel:
        employment = "expected_employment"  # A mixed equilibrium's fresh draws move no jobs.
    amounts = [employment, *([exports, sales] if exports else [])]
    require_columns(panel, [firm, year, industry, *amounts])
    if isinstance(span, bool) or not isinstance(span, Integral) or span < 1:
        raise DataError(f"span must be a whole number of years, 1 or more, not {span!r}")
    for name in (year, *amounts):
        if not pd.api.types.is_numeric_dtype(panel[name]) or (panel[name] < 0).any():
            raise DataError(f"{name!r} must hold numbers of 0 or more")
    if panel[[firm, year]].isna().any(axis=None):
        raise DataError(f"every row needs a {firm!r} and a {year!r}")
    require_unique(panel, [firm, year])

    rows = pd.DataFrame({"firm": panel[firm], "year": panel[year]})
    rows["industry"] = panel[industry].astype(object) if industry else "all"
    rows["jobs"] = panel[employment].astype(float)
    rows["export_jobs"] = rows.jobs * _export_share(panel, exports, sales) if exports else 0.0
    marks = panel.get("absence_is_exit", 0)
    rows["was_absent"] = pd.to_numeric(marks, errors="coerce") > 0
    table = _rates(_pairs(_with_lives(rows), span))
    return table if exports else table.drop(columns="job_creation_by_exports")


def _export_share(panel: pd.DataFrame, exports: str, sales: str) -> pd.Series:
    share = (panel[exports] / panel[sales]).astype(float).mask(panel[exports] == 0, 0.0)
    if len(above := share.index[share > 1 + 1e-6]):
        warn(f"{exports!r} exceeds {sales!r} in rows {listing(above)}, so it is cut to that")
    return share.clip(upper=1)


def _with_lives(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the first and the last year of each row's life. A known absence begins a new life."""
    rows = rows.assign(firm=pd.factorize(rows.firm)[0])
    rows = rows.sort_values(["firm", "year"], ignore_index=True)
    was_absent = rows.was_absent.to_numpy(dtype=bool, na_value=False)
    first, _ = life_bounds(rows.firm.to_numpy(), rows.year.to_numpy(dtype=float), was_absent)
    years = rows.year.groupby(first.cumsum())
    return rows.assign(born=years.transform("min"), last_seen=years.transform("max"))


def _pairs(rows: pd.DataFrame, span: int) -> pd.DataFrame:
    """A row for each firm and first date. A firm has no jobs before its entry or after its exit."""
    years = set(rows.year)
    starts = [date for date in years if date + span in years]
    if not starts:
        raise DataError(
            f"no two years are {span} apart; the years are {listing(sorted(years), 40)}"
        )
    later = rows.assign(year=rows.year - span)
    first, last = (side[side.year.isin(starts)] for side in (rows, later))
    pairs = first.merge(last, "outer", ["firm", "year"], suffixes=("", "_later"), indicator=True)
    enters = (pairs["_merge"] == "right_only") & (pairs.born_later > pairs.year)
    exits = (pairs["_merge"] == "left_only") & (pairs.last_seen < pairs.year + span)
    if (skips := (pairs["_merge"] != "both") & ~enters & ~exits).any():
        warn(
            f"left out {skips.sum():,} pair(s) of dates at which a firm skips a year; to count "
            "those as exit and entry, add a column absence_is_exit of ones"
        )
    pairs.loc[enters, ["jobs", "export_jobs"]] = 0.0
    pairs.loc[exits, ["jobs_later", "export_jobs_later"]] = 0.0
    pairs = pairs[~skips].copy()
    pairs["industry"] = pairs.industry.where(pairs.industry.notna(), pairs.industry_later)
    is_known = pairs[["industry", "jobs", "jobs_later"]].notna().all(axis=1)
    # Beside a year with no employment at all, only entrants or exiters would be left.
    with_jobs = rows.year[rows.jobs.notna()].unique()
    is_known &= pairs.year.isin(with_jobs) & (pairs.year + span).isin(with_jobs)
    if not is_known.any():
        raise DataError("no firm has an industry and employment at the dates that are compared")
    if not is_known.all():
        warn(f"left out {(~is_known).sum():,} pair(s) of dates that lack employment or an industry")
    pairs = pairs[is_known]
    if unknown := pairs[["export_jobs", "export_jobs_later"]].isna().any(axis=1).sum():
        warn(f"{unknown:,} pair(s) of dates lack exports or sales, and add no export jobs")
    return pairs


def _rates(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each industry's flows from each first date, as shares of its mean employment."""
    jobs, later = pairs.jobs.to_numpy(), pairs.jobs_later.to_numpy()
    changes = _job_changes(jobs, later)
    for_export = _job_changes(pairs.export_jobs.to_numpy(), pairs.export_jobs_later.to_numpy())
    flows = {
        "job_creation": changes["created"],
        "job_destruction": changes["destroyed"],
        "job_creation_by_entry": later * (jobs == 0),
        "job_destruction_by_exit": jobs * (later == 0),
        "job_creation_by_exports": for_export["created"],
    }
    by_firm = pd.DataFrame({**flows, "employment": changes["mean_jobs"], "firms": 1}, pairs.index)
    sums = by_firm.groupby([pairs.industry, pairs.year]).sum()
    return sums.assign(**{name: sums[name] / sums.employment for name in flows})
