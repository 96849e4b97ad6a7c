"""The intervals that `solve`, `transition` and `policy` add for a calibrated scenario."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from analytic.core.parameters import Parameters
from analytic.reporting.report import Report
from scenarios.cli import common
from scenarios.inputs.scenario import Scenario
from scenarios.inputs.starts import experiment_from
from scenarios.studies.policy.grids import span_of
from scenarios.studies.uncertainty import answers
from scenarios.studies.uncertainty.delta_method import (
    has_covariance,
    standard_errors,
    with_intervals,
)

_WORKING = "Finding intervals"
_SHORT_NAMES = {
    "welfare_gain_standard_error": "standard_error",
    "welfare_gain_low": "interval_low",
    "welfare_gain_high": "interval_high",
}


def add_to_solution(scenario: Scenario, economy: Any, report: Report) -> dict[str, Any]:
    """Put intervals beside the moments, and return the keys for the JSON."""
    if not has_covariance(scenario):
        return {}
    values = pd.Series(economy.moments, dtype=float).rename_axis("moment")
    with common.progress_bar(_WORKING) as progress:
        errors = standard_errors(scenario, lambda one: one.solve().moments, values, 1, progress)
    # Rounding keeps the solver's noise from showing as the error of a moment that cannot move.
    table = with_intervals(values, errors.round(9))
    report.tables["moments"] = table.reset_index()
    _explain(scenario, report)
    return {
        "standard_errors": table.standard_error.to_dict(),
        "intervals": {name: _interval(row) for name, row in table.iterrows()},
    }


def add_to_transition(
    scenario: Scenario,
    path: Any,
    solve: Callable[[Parameters], Any],
    horizon: float | None,
    report: Report,
) -> dict[str, Any]:
    """Add intervals for the welfare gains and the effects, and return the keys for the JSON."""
    if not has_covariance(scenario):
        return {}
    horizons = list(dict.fromkeys([0, *path._horizons(horizon)]))
    with common.progress_bar(_WORKING) as progress:
        table = answers.transition_intervals(scenario, path, solve, horizons, progress)
    # Without a horizon the last one counts: all time, or all the years simulated.
    main = horizon or horizons[-1] or math.inf
    is_gain = table.index.isin(list(answers.GAINS), level="figure")
    gains = table[is_gain]
    effects = table[~is_gain].round(9).rename_axis(["moment", "horizon"])

    payload: dict[str, Any] = {"effect_intervals": _by_horizon(effects)}
    for name in answers.GAINS:
        row = gains.loc[(name, main)] if (name, main) in gains.index else None
        payload[f"{name}_standard_error"] = None if row is None else row.standard_error
        payload[f"{name}_interval"] = None if row is None else _interval(row)
    if len(gains):
        payload["welfare_gain_intervals"] = _by_horizon(gains)
        report.tables["welfare_gain_intervals"] = _shown(gains.rename(answers.GAINS), "country")
    report.appendix["effect_intervals"] = _shown(effects, "moment")
    _explain(scenario, report)
    if payload["welfare_gain_interval"]:
        low, high = payload["welfare_gain_interval"]
        gain = gains.value["welfare_gain", main]
        note = f"Over {span_of(main)}, {_gain_in_words(gain, low, high)}."
        report.notes.insert(len(path.notes) + 1, note)  # Right after the gain itself.
    return payload


def add_to_policy(
    scenario: Scenario, search: Any, start: str | None, threads: int, report: Report
) -> pd.DataFrame | None:
    """Add intervals for the gains of the best policies or the equilibria, and return the table."""
    if not has_covariance(scenario):
        return None
    experiment_of = partial(experiment_from, start, change_after=search.experiment.change_after)
    with common.progress_bar(_WORKING) as progress:
        table = answers.policy_intervals(scenario, search, experiment_of, threads, progress)
    shown = [name for name in table if not name.startswith("foreign_welfare_gain")]
    main = next(iter(report.tables))
    report.tables[main] = table[[*shown, "foreign_welfare_gain"]].rename(columns=_SHORT_NAMES)
    report.appendix["gain_intervals"] = table
    _explain(scenario, report, " Each policy is held as it is, so they are for its gain alone.")
    if len(last := table.dropna().tail(1).reset_index()):
        row = last.iloc[0]
        words = _gain_in_words(row.welfare_gain, row.welfare_gain_low, row.welfare_gain_high)
        report.notes.insert(0, f"In the table's last row, over {span_of(row.horizon)}, {words}.")
    return table


def _explain(scenario: Scenario, report: Report, more: str = "") -> None:
    """Say what the intervals count, and let the folder's scenario give them again."""
    names = ", ".join(scenario.uncertainty.names if scenario.uncertainty else ())
    report.notes.append(
        f"Intervals are at 95%. They count the uncertainty in the estimates of {names}, and take "
        f"the model and its other parameters as known.{more}"
    )
    text = Scenario(scenario.parameters, uncertainty=scenario.uncertainty).to_toml()
    report.files.setdefault("scenario.toml", lambda path: path.write_text(text, "utf-8"))


def _gain_in_words(gain: float, low: float, high: float) -> str:
    if math.isnan(low):
        return f"Home's gain of {gain:.3%} has no interval"
    return f"Home's gain of {gain:.3%} has a 95% interval from {low:.3%} to {high:.3%}"


def _interval(row: Any) -> list[float]:
    return [row.interval_low, row.interval_high]


def _years(horizon: float) -> str:
    return "all" if math.isinf(horizon) else f"{horizon:g}"


def _by_horizon(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    nested: dict[str, dict[str, Any]] = {}
    for (name, horizon), row in zip(table.index, table.itertuples(), strict=True):
        entry = {"value": row.value, "standard_error": row.standard_error}
        nested.setdefault(name, {})[_years(horizon)] = entry | {"interval": _interval(row)}
    return nested


def _shown(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Each figure's rows together, with horizons as text."""
    rows = table.rename_axis([kind, "years"]).reset_index()
    rows = pd.concat(group for _, group in rows.groupby(kind, sort=False))
    return rows.assign(years=rows.years.map(_years))
