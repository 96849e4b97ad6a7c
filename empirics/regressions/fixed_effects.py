"""Least squares with fixed effects, and errors clustered one or two ways.

pyhdfe absorbs the effects and linearmodels fits what is left.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from empirics.errors import DataError, is_paired, listing, require_columns, warn
from empirics.panels import of_country
from empirics.regressions.inference import intercept_name, library, with_intervals
from empirics.regressions.terms import term_values

_FEW_CLUSTERS = 10
_NOTHING_LEFT = 1e-7  # Of a variable's spread, once the effects and other regressors are out.


def panel_regression(
    panel: pd.DataFrame | Any,
    outcome: str,
    regressors: str | Sequence[str],
    *,
    effects: str | Sequence[str] = (),
    clusters: str | Sequence[str] = (),
    firm: str = "firm",
    year: str = "year",
    country: str | None = "Home",
) -> pd.DataFrame:
    """OLS of `outcome` on `regressors`, with a fixed effect for each value of each of `effects`.

    The outcome and the regressors are columns, or `log(...)`, `log1p(...)` or `lag(...)` of them.
    Only a lag uses `firm` and `year`. Errors are clustered by one or two `clusters`, and without
    any are robust to heteroskedasticity. Without effects there is a term `constant`.

    Of a `Run`, an `abm.Panel` or their rows, the firms of `country` count. None pools both
    countries, as does naming the column `country` among the effects or the clusters.

    Returns
    -------
    A row for each term: `estimate`, `standard_error`, a 95% interval from `low` to `high`,
    `p_value`, `observations`, `clusters` (the smaller count, of two) and `r_squared`.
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
    values = pd.DataFrame({t: term_values(panel, t, firm, year).array for t in [outcome, *terms]})
    groups = pd.DataFrame({name: pd.factorize(panel[name])[0] for name in [*effects, *clusters]})
    values, groups = _usable(values.astype(float), groups.reindex(values.index), effects)

    if not effects:
        values[intercept_name(values.columns)] = 1.0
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
    fit = library("linearmodels.iv").IV2SLS(left, right, None, None).fit(**options)
    errors = np.sqrt(factor * _variances(fit.cov.to_numpy()))
    table = pd.DataFrame({"estimate": fit.params, "standard_error": errors}).rename_axis("term")
    return with_intervals(table, count - 1 if clusters else freedom).assign(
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
    spread = values.std().replace(0, 1)  # The absorber's tolerance is absolute.
    create = library("pyhdfe").create
    absorber = create(varying.to_numpy(), drop_singletons=False, compute_degrees=False)
    within = absorber.residualize((centered / spread).to_numpy()) * spread.to_numpy()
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


def _variances(covariance: Any) -> Any:
    """The diagonal. Two-way clustering subtracts one matrix from two, and can leave it negative."""
    if (np.diag(covariance) >= 0).all():
        return np.diag(covariance)
    warn(
        "a two-way clustered variance is negative, so the matrix's negative eigenvalues are set to "
        "zero (Cameron, Gelbach and Miller 2011)"
    )
    roots, vectors = np.linalg.eigh(covariance)
    return vectors**2 @ roots.clip(0)
