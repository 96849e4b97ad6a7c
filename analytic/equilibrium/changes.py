"""One entry point for any model's response to a change in its parameters."""

import math
from collections.abc import Mapping
from typing import Any, get_args

from numpy.typing import ArrayLike

from analytic.equilibrium import tariffs
from analytic.equilibrium.transition import Transition
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name
from tradeladder.core.limits import LATEST_CHANGE
from tradeladder.core.members import built_in_base, overrides
from tradeladder.core.parameters import Parameters, Schedule, keeps_warnings


@keeps_warnings
def solve_transition(
    parameters: Parameters,
    to: Mapping[Any, Any],
    *,
    announced: float = 0,
    phase_in: float = 0,
    start: str | Mapping[str, Any] | ArrayLike | None = None,
    step: float | None = None,
    retaliation: bool = False,
    **options: Any,
) -> Transition:
    """Solve the path after news, at date 0, of a lasting change.

    Parameters
    ----------
    to : new values by name, or a path of them by year, like {0: {...}, 10: {...}}.
    announced : years between the news and the change.
    phase_in : years over which the change comes, in equal yearly steps. Real numbers only.
    start : coordinates like {"gap": 0}, or masses by state. By default it is "balanced", the
        balanced growth path, unless the model's page names another start.
    step : the shortest time step, in years.
    retaliation : whether Foreign moves its tariff by as many points as Home, but not below zero.
    options : any that the model lists in `path_options`, such as the size of a simulation.
    """
    model = getattr(parameters, "parameters", parameters)  # A solved economy stands for its model.
    if not isinstance(model, Parameters):
        raise InputError(
            f"cannot find the transition of a {type(parameters).__name__}; pass a model"
        )
    if not isinstance(to, Mapping):
        raise InputError(f"to must give new values by name, like {{'trade_cost': 1.1}}, not {to!r}")
    dated = to if to and not any(isinstance(key, str) for key in to) else {0: to}
    known = ["announced", "phase_in", "start", "step", "retaliation", *model.path_options]
    raise_together(
        [
            range_fault("announced", announced, 0, LATEST_CHANGE),
            range_fault("phase_in", phase_in, 0, LATEST_CHANGE),
            None if step is None else range_fault("step", step, 0.01, 1),
            *(range_fault("a change's year", year, 0, LATEST_CHANGE) for year in dated),
            "phase_in goes with one change, not a path" if phase_in and len(dated) > 1 else None,
            None if retaliation in (True, False) else "retaliation must be true or false",
            *(
                unknown_name(f"option of a transition of {model.model_name}", name, known)
                for name in options
                if name not in known
            ),
        ]
    )
    answered = tariffs.with_retaliation(model, dated) if retaliation else dated
    schedule = _schedule(model, answered, announced, phase_in)
    for changes in dated.values():
        tariffs.warn_of_percent(changes)
    for end in dict.fromkeys([model, schedule[-1][1]]):
        require_solve_is_followed(end)
    path: Transition = model.solve_path(schedule, start=start, step=step, **options)
    tariffs.warn_if_imports_stop(path)
    return path


def require_solve_is_followed(model: Parameters, where: str = "a transition") -> None:
    """Refuse a subclass whose own `solve` gives answers that the inherited equations do not."""
    changed, base = overrides(type(model)), built_in_base(type(model))
    if "solve" not in changed or "solve_path" in changed or base is Parameters:
        return
    with recorded_warnings(show=False):
        own, inherited = model.solve().moments, base.solve(model).moments
    for name, value in inherited.items():
        if abs(own.get(name, value) - value) > 1e-6 * max(abs(value), 0.01):
            raise InputError(
                f"in the model {model.model_name}, `solve` cannot take effect in {where}, "
                f"which follows the inherited equations: they give {name} = {value:.4g}, where "
                f"`solve` gives {own[name]:.4g}. Change the parameters or the declaration instead"
            )


def _schedule(
    before: Parameters, dated: Mapping[float, Any], announced: float, phase_in: float
) -> Schedule:
    """The parameters in force from each date on."""
    regimes = {0.0: before}
    new = before
    for year in sorted(dated):
        old, new = new, new.replace(**dated[year])
        if getattr(new, "max_gap", None) != getattr(old, "max_gap", None):
            raise InputError("max_gap cannot change along a transition, since it sets the states")
        stages = math.ceil(phase_in) + 1
        for stage in range(1, stages):
            regimes[float(announced + year + stage - 1)] = _partway(old, new, stage, stages)
        regimes[float(announced + year + phase_in)] = new
    return list(regimes.items())


def _partway(old: Parameters, new: Parameters, stage: int, stages: int) -> Parameters:
    """The parameters after `stage` of so many equal steps from `old` to `new`."""
    first = old.to_dict()
    changed = {name: value for name, value in new.to_dict().items() if value != first[name]}
    raise_together(
        f"{name} cannot be phased in from {first[name]!r} to {value!r}, since only a real number "
        "moves in equal steps. Leave out phase_in, or give a path of changes by year"
        for name, value in changed.items()
        if not (_is_real(old, name) and _is_real(new, name))
    )
    between = {
        name: first[name] + (value - first[name]) * stage / stages
        for name, value in changed.items()
    }
    return new.replace(**between)


def _is_real(model: Parameters, name: str) -> bool:
    """Whether a parameter is a number here, and may take any value between two numbers."""
    kind = type(model).model_fields[name].annotation
    is_number = type(getattr(model, name)) in (float, int)
    return is_number and (kind in (float, Any) or float in get_args(kind))
