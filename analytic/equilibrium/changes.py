"""One entry point for a ladder model's response to a change in parameters."""

import importlib
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.errors import InputError, ModelWarning, raise_together, range_fault
from analytic.core.parameters import Parameters
from analytic.equilibrium.economy import LARGE_MASS_AT_CAP, Economy
from analytic.equilibrium.transition import Schedule, Transition

_MODELS = ("markups", "two_sector", "trade_policy")
# The share of lines at max_gap that earns a warning. In two_sector the cap is part of the model.
_CROWDED = {"markups": LARGE_MASS_AT_CAP, "trade_policy": 0.05}
_LATEST_CHANGE = 100


def solve_transition(
    parameters: Parameters,
    to: Mapping[Any, Any],
    *,
    announced: float = 0,
    phase_in: float = 0,
    start: str | Mapping[str, Any] | ArrayLike | None = None,
    step: float | None = None,
) -> Transition:
    """Solve the path after news, at date 0, of a lasting change.

    Parameters
    ----------
    to : new values by name, or a path of them by year, like {0: {...}, 10: {...}}.
    announced : years between the news and the change.
    phase_in : years over which the change comes, in equal yearly steps.
    start : coordinates like {"gap": 0}, or masses by state. By default it is "balanced", the
        balanced growth path, but `trade_policy` starts from "1975" (assumed) and hears the news
        in 1981.
    step : the shortest time step, in years.
    """
    if isinstance(parameters, Economy):
        parameters = parameters.parameters
    if not isinstance(to, Mapping):
        raise InputError(f"to must give new values by name, like {{'trade_cost': 1.1}}, not {to!r}")
    name = getattr(parameters, "model_name", type(parameters).__name__)
    if name not in _MODELS:
        raise InputError(
            f"{name} has no solved transition; {', '.join(_MODELS)} do. For "
            "creative_destruction, use abm.creative_destruction.transition"
        )
    dated = to if to and not any(isinstance(key, str) for key in to) else {0: to}
    raise_together(
        [
            range_fault("announced", announced, 0, _LATEST_CHANGE),
            range_fault("phase_in", phase_in, 0, _LATEST_CHANGE),
            None if step is None else range_fault("step", step, 0.01, 1),
            *(range_fault("a change's year", year, 0, _LATEST_CHANGE) for year in dated),
            "phase_in goes with one change, not a path" if phase_in and len(dated) > 1 else None,
        ]
    )
    schedule = _schedule(parameters, dated, announced, phase_in)
    model = importlib.import_module(f"analytic.models.{name}.transition")
    path = model.transition(parameters, schedule, start=start, step=step)
    peak = max(_peak_mass_at_cap(path), _peak_mass_at_cap(path.baseline))
    if peak > _CROWDED.get(name, math.inf):
        message = (
            f"up to {peak:.1%} of lines sit at max_gap along the transition, so results depend on "
            "that cap"
        )
        warnings.warn(message, ModelWarning, stacklevel=2)
    return replace(path, diagnostics=path.diagnostics | {"peak_mass_at_cap": peak})


def _peak_mass_at_cap(path: Transition) -> float:
    """The largest share of lines, at any date, in which some lead is at `max_gap`."""
    leads = [abs(steps) for steps in path.final.ladder.states.values() if steps.dtype.kind == "i"]
    at_cap = np.max(leads, axis=0) == path.parameters.to_dict()["max_gap"]
    return float(path.distributions[:, at_cap].sum(axis=1).max())


def _schedule(
    before: Parameters, dated: Mapping[float, Any], announced: float, phase_in: float
) -> Schedule:
    regimes, current = {0.0: before}, before
    for year in sorted(dated):
        old, current = current.to_dict(), current.replace(**dated[year])
        new = current.to_dict()
        if new["max_gap"] != old["max_gap"]:
            raise InputError("max_gap cannot change along a transition, since it sets the states")
        stages = math.ceil(phase_in) + 1
        for stage in range(1, stages):
            partway = {
                name: old[name] + (value - old[name]) * stage / stages
                for name, value in new.items()
                if isinstance(value, float) and isinstance(old[name], float)
            }
            regimes[float(announced + year + stage - 1)] = current.replace(**partway)
        regimes[float(announced + year + phase_in)] = current
    return list(regimes.items())
