"""Intervals for the answers of a transition and of a policy search."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analytic.equilibrium.changes import TransitionRequest
from analytic.equilibrium.compared_paths import ComparedPaths, answer_of, long_run_moments
from analytic.equilibrium.horizons import ALL_TIME, Horizons
from analytic.equilibrium.policy_changes import PolicyExperiment
from scenarios.inputs.scenario import Scenario
from scenarios.inputs.starts import with_start_read
from scenarios.studies.policy.grids import parameter_changes
from scenarios.studies.policy.results import Optimum, War
from scenarios.studies.uncertainty.delta_method import (
    NORMAL_95,
    has_covariance,
    standard_errors,
    with_intervals,
)
from tradeladder.core.errors import InputError
from tradeladder.core.parameters import Parameters
from tradeladder.core.workers.jobs import Progress
from tradeladder.reporting.effects import GAINS, Answer

_Policy = tuple[tuple[str, float], ...]  # Each instrument with its value.


def answer_for(
    scenario: Scenario,
    path: ComparedPaths,
    request: TransitionRequest,
    horizons: Horizons,
    progress: Progress | None = None,
) -> Answer:
    """A transition's effects, with the intervals that the scenario's calibration allows.

    Parameters
    ----------
    scenario : has the estimates and their covariance, if it is calibrated.
    path : the transition at the estimates.
    request : what gave `path`, with its start still as the user typed it.
    horizons : in years.
    progress : called with the number of paths solved and their total.
    """
    answer = answer_of(path, horizons)
    if not has_covariance(scenario, request.to):
        return answer

    def solve(model: Parameters, to: Mapping[Any, Any] = request.to) -> ComparedPaths:
        # A start made from data depends on the parameters too, so the derivative must include it.
        return with_start_read(replace(request, to=to), model).solve(model)

    years = [None if math.isinf(one) else one for one in answer.horizons]
    effects = answer.effects
    found = transition_intervals(scenario, path, solve, years, progress, request.to)
    # Rounding keeps the solver's noise from showing as the error of what cannot move.
    errors = found.standard_error.reindex(effects.index).round(9)

    # Those of welfare count the simulation's noise already, and those of moments do not.
    is_moment = ~effects.index.isin(list(GAINS), level="moment")
    own_errors = is_moment * effects.standard_error.fillna(0)
    own_margins = is_moment * (effects.interval_high - effects.effect).fillna(0)
    margins = np.hypot(NORMAL_95 * errors, own_margins)
    widened = effects.assign(
        standard_error=np.hypot(errors, own_errors),
        interval_low=effects.effect - margins,
        interval_high=effects.effect + margins,
    )
    return replace(answer, effects=widened)


def transition_intervals(
    scenario: Scenario,
    path: ComparedPaths,
    solve: Callable[..., ComparedPaths],
    horizons: Sequence[float | None],
    progress: Progress | None = None,
    to: Mapping[Any, Any] | None = None,
) -> pd.DataFrame:
    """Both welfare gains over each horizon, and the effect on each moment at its end.

    Parameters
    ----------
    scenario : has the estimates and their covariance.
    path, solve : the transition at the estimates, and how to solve it at other parameters.
    horizons : in years: 0 for the impact, and None for all time and the long run. Their number adds
        nothing to the work.
    progress : called with the number of paths solved and their total.
    to : the change, if `solve` takes one after the parameters. Its size may be an estimate.

    Returns
    -------
    `value`, `standard_error`, `interval_low` and `interval_high` by `figure` (a moment's name,
    `welfare_gain` or `foreign_welfare_gain`) and `horizon`, which is infinite for None.
    """
    values = _path_values(path, horizons)
    errors = standard_errors(
        scenario, lambda *moved: _path_values(solve(*moved), horizons), values, 1, progress, to
    )
    # A simulated gain has noise of its own.
    if own_error := getattr(path, "welfare_standard_error", None):
        for name, years in (key for key in values.index if key[0] in GAINS):
            noise = own_error(None if years == ALL_TIME else years, GAINS[name].lower())
            errors[name, years] = np.hypot(errors[name, years], noise)
    return with_intervals(values, errors)


def _path_values(path: ComparedPaths, horizons: Sequence[float | None]) -> pd.Series:
    values = {}
    for horizon in horizons:
        years = ALL_TIME if horizon is None else float(horizon)
        for name, country in GAINS.items() if years else ():
            with suppress(InputError):  # The model has no welfare, or over all time it is infinite.
                values[name, years] = path.welfare_gain(horizon, country.lower())
        new, old = (
            long_run_moments(one) if horizon is None else one.moments_at(horizon)
            for one in (path, path.baseline)
        )
        values |= {(name, years): new[name] - old[name] for name in new if name in old}
    return pd.Series(values).rename_axis(["figure", "horizon"])


def policy_intervals(
    scenario: Scenario,
    search: Optimum | War,
    experiment_of: Callable[[Parameters], PolicyExperiment],
    threads: int | None = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The rows of `best` or `nash`, with each gain's `_standard_error`, `_low` and `_high`.

    Each policy is held as it is. By the envelope theorem, choosing a smooth optimum again would not
    change Home's gain to first order.

    Parameters
    ----------
    scenario : has the estimates and their covariance.
    search : the policy search at the estimates.
    experiment_of : sets up the same experiment at other parameters.
    threads, progress : as in `intervals`.
    """
    table = search.best if isinstance(search, Optimum) else search.nash
    rows = table.reset_index()
    names = [name for name in rows if name not in ("horizon", *GAINS)]
    cases: dict[_Policy, dict[Hashable, float]] = {}
    for row, case in rows.dropna().iterrows():
        policy = parameter_changes(scenario.parameters, case[names].to_dict(), search.settings)
        cases.setdefault(tuple(policy.items()), {})[row] = case["horizon"]
    errors = pd.DataFrame(np.nan, rows.index, list(GAINS))
    if cases:
        compute = partial(_policy_gains, experiment_of, cases)
        values = rows.dropna()[list(GAINS)].stack()
        found = standard_errors(scenario, compute, pd.Series(values), threads, progress)
        errors = found.unstack().reindex(rows.index)
    for name in GAINS:
        found_intervals = with_intervals(rows[name], errors[name]).drop(columns="value")
        for column, numbers in found_intervals.items():
            table[f"{name}_{str(column).removeprefix('interval_')}"] = numbers.to_numpy()
    return table


def _policy_gains(
    experiment_of: Callable[[Parameters], PolicyExperiment],
    cases: dict[_Policy, dict[Hashable, float]],
    model: Parameters,
) -> dict[tuple[Hashable, str], float]:
    """Gains by row and name. `cases` has each policy's rows, with their horizons."""
    experiment = experiment_of(model)
    # Every path is as long as in the search, so that only the parameters differ.
    horizons = sorted({years for rows in cases.values() for years in rows.values()})
    values: dict[tuple[Hashable, str], float] = {}
    for policy, rows in cases.items():
        gains = experiment.gains(horizons, **dict(policy))
        for row, years in rows.items():
            pairs = zip(GAINS, gains[horizons.index(years)], strict=True)
            values |= {(row, name): gain for name, gain in pairs}
    return values
