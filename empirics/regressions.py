"""Regressions on users' panels: fixed effects, and long differences on trade shocks.

pyhdfe absorbs fixed effects, and linearmodels fits OLS and two-stage least squares. Both come with
the extra `regressions`, and are imported on first use.
"""

import importlib
import re
from collections.abc import Collection, Sequence
from types import ModuleType

import numpy as np
import pandas as pd

from empirics.errors import (
    DataError,
    is_paired,
    listing,
    require_columns,
    require_table,
    require_unique,
    warn,
)
from empirics.panel.columns import Panel, Recorded, of_country
from empirics.reading.identifiers import matching_codes
from empirics.reading.totals_and_logs import warn_of_logs

_FEW_CLUSTERS = 10
_NOTHING_LEFT = 1e-7  # Of a standard deviation, net of the effects and other regressors.

_CALL = re.compile(r"\s*(log|log1p|lag)\((.+)\)\s*")


def panel_regression(
    panel: pd.DataFrame | Panel | Recorded,
    outcome: str,
    regressors: str | Sequence[str],
    *,
    effects: str | Sequence[str] = (),
    clusters: str | Sequence[str] = (),
    firm: str = "firm",
    year: str = "year",
    country: str | None = "Home",
) -> pd.DataFrame:
    """Ordinary least squares with fixed effects (the within estimator), and robust errors.

        y_it = x_it' β + (an effect for each value of each of `effects`) + u_it

    Rows that lack a value are dropped with a warning, as are singletons: rows alone in an effect.
    The variance is the sandwich estimator, times the small-sample factor of Stata's reghdfe. For N
    rows, K coefficients and G clusters that is G / (G - 1) · (N - 1) / (N - K), and without
    clusters N / (N - K). Two-way clustering follows Cameron, Gelbach and Miller (2011).

    Parameters
    ----------
    panel : a DataFrame, a `Run` or an `abm.Panel`.
    outcome, regressors : columns, or `log(...)`, `log1p(...)` or `lag(...)` of them. A lag is the
        same firm's value one calendar year before.
    effects : columns of categories. Without any there is a term `constant`.
    clusters : one or two columns to cluster by. Without any, errors are robust to
        heteroskedasticity.
    firm, year : the columns that a lag uses.
    country : whose firms count, in a `Run`, an `abm.Panel` or their rows. None pools both
        countries, as does naming the column `country` among the effects or the clusters.

    Returns
    -------
    A row for each term: `estimate` (in units of the outcome per unit of the regressor),
    `standard_error`, a 95% interval from `low` to `high`, `p_value`, `observations`, `clusters`
    (the smaller count, of two) and `r_squared`, which includes the effects.
    """
    terms, effects, clusters = (_as_list(names) for names in (regressors, effects, clusters))
    _check_roles(outcome, terms, effects, clusters)
    panel = of_country(panel, country, [*effects, *clusters])
    require_columns(panel, [*effects, *clusters])
    if is_paired(panel) and "series" not in (*effects, *clusters):
        warn(
            "this panel has each line with and without a change, and both count; for one of them, "
            "keep the rows of one `series`"
        )
    values = pd.DataFrame({t: _term_values(panel, t, firm, year).array for t in [outcome, *terms]})
    groups = pd.DataFrame({name: pd.factorize(panel[name])[0] for name in [*effects, *clusters]})
    values, groups = _usable(values.astype(float), groups.reindex(values.index), effects)

    if not effects:
        values[_intercept_name(values.columns)] = 1.0
    within, absorbed = _without_effects(values, groups[effects], groups[clusters])
    left, right = within[outcome], within.drop(columns=outcome)
    freedom = len(left) - right.shape[1] - absorbed
    if freedom < 1:
        raise DataError(f"{len(left):,} rows are too few for these regressors and effects")
    _require_variation(values, within, outcome)

    count = _fewest_clusters(groups[clusters])
    # The small-sample factors are those of Stata's regress and reghdfe.
    if clusters:
        options = {"cov_type": "clustered", "clusters": groups[clusters].to_numpy()}
        factor = count / (count - 1) * (len(left) - 1) / freedom
    else:
        options = {"cov_type": "robust"}
        factor = len(left) / freedom
    fit = _library("linearmodels.iv").IV2SLS(left, right, None, None).fit(**options)
    errors = np.sqrt(factor * _variances(fit.cov.to_numpy()))
    table = pd.DataFrame({"estimate": fit.params, "standard_error": errors}).rename_axis("term")
    return _with_intervals(table, count - 1 if clusters else freedom).assign(
        observations=len(left),
        clusters=count,
        r_squared=1 - fit.resid_ss / (len(left) * values[outcome].var(ddof=0)),
    )


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_roles(outcome: str, terms: list[str], effects: list[str], clusters: list[str]) -> None:
    if not terms:
        raise DataError("a regression needs at least one regressor")
    if outcome in terms:
        raise DataError(
            f"{outcome!r} is the outcome, so it cannot be a regressor; try its lag(...)"
        )
    if len(clusters) > 2:
        raise DataError(f"errors can be clustered one or two ways, not by {listing(clusters)}")
    for role, names in {"regressor": terms, "effect": effects, "cluster": clusters}.items():
        if twice := [name for name in names if names.count(name) > 1]:
            raise DataError(f"the {role} {twice[0]!r} is given twice")


def _usable(
    values: pd.DataFrame, groups: pd.DataFrame, effects: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Complete rows, less those that an effect of their own would fit exactly."""
    lacking = pd.concat([values.isna(), groups < 0], axis=1)
    keep = ~lacking.any(axis=1)
    if not keep.all():
        counts = listing(f"{name} in {n:,}" for name, n in lacking.sum().items() if n)
        warn(f"dropped {(~keep).sum():,} of {len(keep):,} rows that lack a value: {counts}")
    values, groups = values[keep], groups[keep]
    complete = len(values)
    while effects:
        is_alone = np.any([~groups[name].duplicated(keep=False) for name in effects], axis=0)
        if not is_alone.any():
            break
        values, groups = values[~is_alone], groups[~is_alone]
    if len(values) < complete:
        warn(f"dropped {complete - len(values):,} row(s) that are alone in their fixed effect")
    if values.empty:
        raise DataError("no row is left that has every variable and shares its fixed effects")
    return values.copy(), groups


def _without_effects(
    values: pd.DataFrame, effects: pd.DataFrame, clusters: pd.DataFrame
) -> tuple[pd.DataFrame, int]:
    """Each variable's residual from the effects, and the degrees of freedom that they use.

    An effect that lies within a cluster, as firms do within states, uses none.
    """
    if effects.columns.empty:
        return values, 0
    varying = effects.loc[:, effects.nunique() > 1]
    centered = values - values.mean()
    if varying.columns.empty:
        return centered, 1
    scale = values.std().replace(0, 1)  # The absorber's tolerance is absolute.
    create = _library("pyhdfe").create
    absorber = create(varying.to_numpy(), drop_singletons=False, compute_degrees=False)
    within = absorber.residualize((centered / scale).to_numpy()) * scale.to_numpy()
    counted = [
        name
        for name, effect in varying.items()
        if not any(clusters[one].groupby(effect).nunique().max() == 1 for one in clusters)
    ]
    used = create(varying[counted].to_numpy(), drop_singletons=False).degrees if counted else 1
    return pd.DataFrame(within, values.index, values.columns), int(used)


def _require_variation(values: pd.DataFrame, within: pd.DataFrame, outcome: str) -> None:
    """Name any regressor that the effects, or the other regressors, already explain."""
    if values[outcome].nunique() == 1:
        raise DataError(f"the outcome {outcome!r} is the same in every row")
    # The constant, which is last, goes first, so that it is not the one to be blamed.
    names = list(within.columns.drop(outcome))
    names = names[-1:] + names[:-1] if values[names[-1]].nunique() == 1 else names
    # R's diagonal in a QR decomposition is the norm of what the earlier columns leave unexplained.
    left_over = np.abs(np.diag(np.linalg.qr(within[names].to_numpy(), mode="r")))
    sizes = np.sqrt(len(values)) * values[names].std(ddof=0).replace(0, 1)
    if explained := list(sizes.index[left_over <= _NOTHING_LEFT * sizes]):
        raise DataError(
            f"the fixed effects or the other regressors explain all of {listing(explained)}, so "
            "no coefficient can be estimated for it"
        )


def _fewest_clusters(clusters: pd.DataFrame) -> int:
    """The smaller count of two, and zero without clusters."""
    counts = clusters.nunique()
    for name, count in counts.items():
        if count < 2:
            raise DataError(f"{name!r} has one value, so errors cannot be clustered by it")
        if count < _FEW_CLUSTERS:
            warn(f"{name!r} has only {count} clusters, so the standard errors are unreliable")
    return int(counts.min()) if len(counts) else 0


def _variances(covariance: np.ndarray) -> np.ndarray:
    """The diagonal. Two-way clustering subtracts one matrix from two, and can leave it negative."""
    if (np.diag(covariance) >= 0).all():
        return np.diag(covariance)
    warn(
        "a two-way clustered variance is negative, so the matrix's negative eigenvalues are set to "
        "zero (Cameron, Gelbach and Miller 2011)"
    )
    roots, vectors = np.linalg.eigh(covariance)
    return vectors**2 @ roots.clip(0)


def split_term(term: str, columns: Collection[str] = ()) -> tuple[list[str], str]:
    """A term's functions, outermost first, and its column. A name among `columns` is no call."""
    functions = []
    while term not in columns and (call := _CALL.fullmatch(term)):
        functions.append(call[1])
        term = call[2].strip()
    return functions, term


def _term_values(panel: pd.DataFrame, term: str, firm: str, year: str) -> pd.Series:
    """A term in each row. It is NaN where a log is undefined, or the year before is not there."""
    functions, name = split_term(term, panel.columns)
    require_columns(panel, [name])
    if not pd.api.types.is_numeric_dtype(panel[name]):
        raise DataError(f"{name!r} must hold numbers; a column of categories can be an effect")
    values = panel[name].astype(float)
    if np.isinf(values).any():
        raise DataError(f"{name!r} has infinite values")
    for function in reversed(functions):
        if function == "lag":
            values = _lagged(panel, values, firm, year)
        else:
            level = values + (function == "log1p")
            values = np.log(level.where(level > 0))
    return values.rename(term)


def _lagged(panel: pd.DataFrame, values: pd.Series, firm: str, year: str) -> pd.Series:
    """The same firm's value in the calendar year before."""
    require_columns(panel, [firm, year])
    if not pd.api.types.is_numeric_dtype(panel[year]):
        raise DataError(f"a lag needs numbers in {year!r}")
    has_keys = panel[[firm, year]].notna().all(axis=1)
    require_unique(panel[has_keys], [firm, year])
    known = values.set_axis(pd.MultiIndex.from_arrays([panel[firm], panel[year]]))
    wanted = pd.MultiIndex.from_arrays([panel[firm], panel[year] - 1])
    return known[has_keys.to_numpy()].reindex(wanted).set_axis(panel.index)


def long_difference_regression(
    panel: pd.DataFrame | Panel | Recorded,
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
    """Regress firms' long differences on their industry's shock, by OLS and by IV.

    For firm i of industry j, as in equation (2) of Cavenaile et al. (2019),

        ln(y_i,end / y_i,start) = α + β shock_j + controls_i' γ + u_i.

    Firms without a positive outcome in both years are dropped, with a warning.

    Parameters
    ----------
    panel : a row for each firm and year, or a `Run` or an `abm.Panel`.
    shocks : a row for each industry, indexed by its code, as `trade_shocks` returns.
    outcome : the panel's column y, in levels.
    shock : the column of the shock.
    start, end : the two years. A firm's industry and controls are those of `start`.
    instrument : a column that instruments the shock, by two-stage least squares.
    controls : columns of either table.
    firm, year, industry : the panel's columns that identify a row.
    cluster : the column by which errors are clustered; by default the industry.
    country : whose firms count, in a `Run`, an `abm.Panel` or their rows. None pools them.

    Returns
    -------
    A row for each method ("OLS", and "IV" given an instrument) and term: `estimate` (in log points
    over the whole period, per unit of the term), `standard_error`, `low`, `high`, `p_value`,
    `firms` and `clusters`, and for IV the clustered `first_stage_f`. The 95% intervals use
    Student's t with clusters - 1 degrees of freedom. α is the term `constant`, or `_constant` if
    that name is taken.
    """
    two_stage = _library("linearmodels.iv").IV2SLS
    panel = of_country(panel, country, [industry, cluster])
    require_columns(panel, [firm, year, industry, outcome])
    require_table(shocks)
    require_unique(panel, [firm, year])
    if not (start < end and {start, end} <= set(panel[year])):
        raise DataError(f"start ({start}) must precede end ({end}), and the panel have both years")
    if not shocks.index.is_unique:
        raise DataError("the shocks must have one row per industry")
    _check_shock_roles(shock, instrument, controls)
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
    intercept = _intercept_name([shock, instrument, *controls])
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
    table = _with_intervals(pd.concat(tables, names=["method", "term"]), count - 1)
    return table.assign(firms=len(data), clusters=count)


def _check_shock_roles(shock: str, instrument: str | None, controls: Sequence[str]) -> None:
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


def _library(name: str) -> ModuleType:
    """A module of the `regressions` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError("regressions need: pip install 'tradeladder[regressions]'") from None


def _intercept_name(taken: Collection[str | None]) -> str:
    """`constant`, or `_constant` if a variable has that name."""
    name = "constant"
    while name in taken:
        name = f"_{name}"
    return name


def _with_intervals(table: pd.DataFrame, degrees_of_freedom: int) -> pd.DataFrame:
    """Add 95% intervals and p-values from Student's t to `estimate` and `standard_error`."""
    from scipy import stats  # Slow to import.

    student = stats.t(degrees_of_freedom)
    margin = student.ppf(0.975) * table.standard_error
    return table.assign(
        low=table.estimate - margin,
        high=table.estimate + margin,
        p_value=2 * student.sf((table.estimate / table.standard_error).abs()),
    )
