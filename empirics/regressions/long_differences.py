"""Long-difference regressions on trade shocks: equation (2) of Cavenaile et al. (2019)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from empirics.errors import DataError, listing, require_columns, require_table, require_unique, warn
from empirics.panels import of_country
from empirics.reading.identifiers import matching_codes
from empirics.reading.logs import warn_of_logs
from empirics.regressions.inference import intercept_name, library, with_intervals


def long_difference_regression(
    panel: pd.DataFrame | Any,
    shocks: pd.DataFrame,
    *,
    outcome: str,
    shock: str,
    start: int,
    end: int,
    instrument: str | None = None,
    controls: Sequence[str] = (),
    firm: str = "firm",
    year: str = "year",
    industry: str = "industry",
    cluster: str | None = None,
    country: str | None = "Home",
) -> pd.DataFrame:
    """OLS, and IV given an `instrument`, of ln(outcome at `end` / outcome at `start`) on `shock`.

    `shocks` is indexed by industry. A firm's industry and `controls`, from either table, are
    those of `start`. Errors are clustered by industry unless `cluster` names another column, and
    95% intervals use Student's t with clusters - 1 degrees of freedom. The intercept is the term
    `constant`, or `_constant` if a regressor has that name. Of a `Run`, an `abm.Panel` or their
    rows, the firms of `country` count; None pools both countries.
    """
    two_stage = library("linearmodels.iv").IV2SLS
    panel = of_country(panel, country, [industry, cluster])
    require_columns(panel, [firm, year, industry, outcome])
    require_table(shocks)
    require_unique(panel, [firm, year])
    if not (start < end and {start, end} <= set(panel[year])):
        raise DataError(f"start ({start}) must precede end ({end}), and the panel have both years")
    if not shocks.index.is_unique:
        raise DataError("the shocks must have one row per industry")
    _check_roles(shock, instrument, controls)
    warn_of_logs(panel, [outcome])
    panel = panel.assign(**{industry: matching_codes(panel[industry], shocks.index).array})
    # The firm stays a column, so that errors can be clustered by it.
    before, after = (
        panel[panel[year] == date].set_index(firm, drop=False).rename_axis(None)
        for date in (start, end)
    )
    data = before.join(shocks.drop(columns=list(before), errors="ignore"), on=industry)
    cluster = cluster or industry
    needed = [shock, *controls, cluster, *([instrument] if instrument else [])]
    require_columns(data, needed)
    first, last = (rows[outcome].where(rows[outcome] > 0) for rows in (before, after))
    change = np.log(last.reindex(data.index) / first)
    usable = change.notna() & data[needed].notna().all(axis=1)
    if not usable.all():
        warn(
            f"dropped {(~usable).sum():,} of {len(data):,} firms: {change.isna().sum():,} lack a "
            "positive outcome in both years, the rest a control or their industry's shock"
        )
    data, change = data[usable], change[usable]
    groups = pd.factorize(data[cluster])[0]
    if (count := len(set(groups))) < 3:
        raise DataError(
            f"only {count} clusters remain; check that the industry codes match: the firms have "
            f"{listing(before[industry].unique(), 3)}, and the shocks {listing(shocks.index, 3)}"
        )
    intercept = intercept_name([shock, instrument, *controls])
    exogenous = data[list(controls)].assign(**{intercept: 1.0})

    def fit(left: pd.Series, *right: pd.DataFrame | None) -> pd.DataFrame:
        try:
            found = two_stage(left, *right).fit(
                cov_type="clustered", clusters=groups, debiased=True
            )
        except ValueError as error:
            raise DataError(f"cannot estimate the regression: {error}") from None
        return pd.DataFrame({"estimate": found.params, "standard_error": found.std_errors})

    tables = {"OLS": fit(change, exogenous.join(data[shock]), None, None)}
    if instrument:
        stage = fit(data[shock], exogenous.join(data[instrument]), None, None).loc[instrument]
        strength = (stage.estimate / stage.standard_error) ** 2
        tables["IV"] = fit(change, exogenous, data[[shock]], data[[instrument]])
        tables["IV"]["first_stage_f"] = strength
        if not strength >= 10:
            warn(f"the instrument is weak: first-stage F is {strength:.3g}")
    table = with_intervals(pd.concat(tables, names=["method", "term"]), count - 1)
    return table.assign(firms=len(data), clusters=count)


def _check_roles(shock: str, instrument: str | None, controls: Sequence[str]) -> None:
    if isinstance(controls, str):
        raise DataError(f"controls must be a list of names, as in [{controls!r}]")
    for name in controls:
        if name in (shock, instrument):
            role = "shock" if name == shock else "instrument"
            raise DataError(f"{name!r} is the {role}, so it cannot be a control too")
        if list(controls).count(name) > 1:
            raise DataError(f"the control {name!r} is given twice")
    if instrument == shock:
        raise DataError(f"{shock!r} cannot be its own instrument")
