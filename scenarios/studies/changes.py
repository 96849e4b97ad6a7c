"""What a change does to a scenario, with the intervals that its calibration allows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytic.equilibrium.compared_paths import ComparedPaths
from analytic.equilibrium.horizons import Horizons
from scenarios.inputs.scenario import Scenario
from scenarios.studies.uncertainty.answers import transition_intervals
from scenarios.studies.uncertainty.delta_method import NORMAL_95, has_covariance
from tradeladder.core.parameters import Parameters
from tradeladder.core.workers.jobs import Progress
from tradeladder.reporting.effects import GAINS, Answer


def answer_for(
    scenario: Scenario,
    path: ComparedPaths,
    solve: Callable[[Parameters], ComparedPaths],
    horizons: Horizons,
    progress: Progress | None = None,
) -> Answer:
    """The answer of `path`, which is what `solve` gives at the scenario's parameters."""
    answer = path._answer(horizons)
    if not has_covariance(scenario):
        return answer
    years = [None if math.isinf(one) else one for one in answer.horizons]
    effects = answer.effects
    found = transition_intervals(scenario, path, solve, years, progress)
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
