"""Transitions of the trade policy model, with their own checks of horizon and accuracy."""

from dataclasses import replace

import numpy as np

from analytic.core.errors import SolveError
from analytic.equilibrium.transition import Schedule, Transition
from analytic.ladders.ladder import COUNTRIES
from analytic.models.trade_policy.equilibrium import warn_of_crowded_cap
from analytic.models.trade_policy.experiment import ASSUMED_START, Experiment, StartLike
from analytic.models.trade_policy.parameters import TradePolicy
from analytic.models.trade_policy.paths import balanced_path, solve_path

_END_TOLERANCE = 1e-5  # Summed over gaps, in shares of lines.
_YEARS_AFTER_LAST_CHANGE = (200, 400, 800, 1600)
_CHECKED_HORIZONS = (10, 50, None)


def transition(
    before: TradePolicy,
    schedule: Schedule,
    *,
    start: StartLike | None = None,
    step: float | None = None,
) -> Transition:
    """The path after `schedule` becomes known, in years from then (appendix D.1).

    By default that is 1981, six years after the assumed 1975 distribution. Any other `start`
    is the state at the news. To hear it in 1981 after a 1975 distribution of your own, pass
    `Experiment(before, masses, change_after=6).at_change`.
    """
    experiment = Experiment(before, "1975" if start is None else start, step=step or 0.125)
    state, last_change = experiment.at_change, schedule[-1][0]

    def solved(years: float, step: float) -> Transition:
        baseline = solve_path([(0.0, before)], state, years, step).to_transition(before, None)
        return solve_path(schedule, state, years, step).to_transition(before, baseline)

    for years in _YEARS_AFTER_LAST_CHANGE:
        path = solved(last_change + years, experiment.step)
        distance = max(p.diagnostics["distance_at_end"] for p in (path, path.baseline))
        if distance <= _END_TOLERANCE:
            break
    else:
        raise SolveError(
            f"the transition is still {distance:.2g} from its balanced growth path after "
            f"{years:,} years. Innovation is too rare; try lower R&D costs."
        )

    warn_of_crowded_cap(balanced_path(schedule[-1][1]))
    finer = solved(last_change + years, float(np.diff(path.times).max()) / 2)
    change = max(
        abs(path.welfare_gain(horizon, country) - finer.welfare_gain(horizon, country))
        for horizon in _CHECKED_HORIZONS
        for country in COUNTRIES
    )
    notes = ["Year 0 is 1981.", ASSUMED_START] if experiment.assumed_start else []
    diagnostics = path.diagnostics | {"welfare_change_at_half_step": change}
    return replace(path, diagnostics=diagnostics, notes=notes)
