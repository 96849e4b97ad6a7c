"""Searches for the best lasting policy.

Welfare can jump with a policy, as it does at an export cutoff, so every search runs over a grid.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from analytic.equilibrium.economy import Economy
from analytic.equilibrium.horizons import horizon_list
from analytic.equilibrium.policy_changes import PolicyExperiment, experiment_for, search_support
from scenarios.studies.policy.gains import gains_on_grid
from scenarios.studies.policy.grids import (
    BOTH,
    Grids,
    Instrument,
    asked_grids,
    checked_grid,
    filled_grids,
    parameter_changes,
    require_parameters,
    warn_at_edge,
)
from scenarios.studies.policy.results import Optimum, War
from tradeladder.core.errors import InputError, ModelWarning
from tradeladder.core.larger_cap import cap_check_of
from tradeladder.core.parameters import Parameters, keeps_warnings
from tradeladder.core.workers.jobs import Progress

HORIZONS = (10, 20, 30, 35, 40, 50)
_TARIFFS = ("tariff", "foreign_tariff")


@keeps_warnings
def optimal_policy(
    experiment: Parameters | Economy | PolicyExperiment,
    instrument: Instrument = "subsidy",
    horizons: Sequence[float | None] = HORIZONS,
    *,
    retaliation: bool = False,
    openness: Sequence[float] | None = None,
    subsidies: Sequence[float] | None = None,
    tariffs: Sequence[float] | None = None,
    start: Any = None,
    change_after: float | None = None,
    threads: int | None = 1,
    progress: Progress | None = None,
) -> Optimum:
    """Search a grid for the lasting policy that maximizes Home's welfare, with the transition.

    Parameters
    ----------
    experiment : a model that has welfare, its solved economy, or an `Experiment`.
    instrument : a continuous parameter's name, a list of names, "both" for the tariff and the
        subsidy, or grids by name, like {"profit_tax": [0.2, 0.3]}. Only `tariff` and `subsidy` have
        default grids, which depend on the model.
    horizons : years from the change over which welfare counts; None is all time.
    retaliation : whether Foreign moves its tariff by as much as Home does, but not below zero.
    openness : tariffs that both countries adopt at the change. The best policy is found for each.
    subsidies, tariffs : another way to give the grids of those two.
    start, change_after : the start, as in `solve_transition`, and the years until the change.
    threads : more than one spawns processes, so a script needs `if __name__ == "__main__":`.
    progress : called with the policies done and their total.

    Returns
    -------
    An `Optimum`: the `best` policy at each horizon, and both countries' gains at every point of the
    grid. A gain is a consumption-equivalent variation, as a fraction of consumption.
    """
    experiment = _as_experiment(experiment, start, change_after)
    before = experiment.parameters
    asked = asked_grids(instrument, {"subsidy": subsidies, "tariff": tariffs})
    own = filled_grids(experiment, asked, is_war=False)
    grids = own
    if retaliation:
        require_parameters(before, "retaliation", _TARIFFS)
        if "tariff" not in own or "foreign_tariff" in own:
            raise InputError(
                "retaliation answers Home's tariff with Foreign's, so the instrument must be "
                "tariff or both, and not foreign_tariff"
            )
    if openness is not None:
        require_parameters(before, "openness", _TARIFFS)
        if own.keys() & {"openness", *_TARIFFS}:
            raise InputError(
                "openness sets both tariffs, so the instrument must be subsidy or another parameter"
            )
        grids = {"openness": checked_grid(before, "tariff", openness), **own}

    settings = {"instrument": _named(own), "retaliation": retaliation}
    changes_for = partial(parameter_changes, before, settings=settings)
    years = sorted(set(horizon_list(horizons, any_number=True)))
    gains = gains_on_grid(experiment, grids, years, changes_for, threads, progress)
    optimum = Optimum(experiment, gains, settings)
    # With retaliation, a higher tariff matters until Foreign's is prohibitive too.
    lag = max(before.tariff - before.foreign_tariff, 0) if retaliation else 0
    for name, grid in own.items():
        warn_at_edge(before, name, optimum.best[name], grid, _prohibitive(experiment, name) + lag)
    _warn_of_no_choice(own)
    cap_check_of(optimum).warn()
    return optimum


@keeps_warnings
def policy_war(
    experiment: Parameters | Economy | PolicyExperiment,
    instrument: Instrument = "tariff",
    horizons: Sequence[float | None] = HORIZONS,
    *,
    subsidies: Sequence[float] | None = None,
    tariffs: Sequence[float] | None = None,
    start: Any = None,
    change_after: float | None = None,
    threads: int | None = 1,
    progress: Progress | None = None,
) -> War:
    """Find the pure Nash equilibria of a one-shot policy game between the two countries.

    Home chooses each instrument NAME and Foreign chooses `foreign_NAME`, at once and for good. The
    work grows with the square of the grid, so default grids are coarser than in `optimal_policy`.

    Parameters
    ----------
    experiment : a model that has welfare, its solved economy, or an `Experiment`.
    instrument : as in `optimal_policy`. Foreign has Home's grid unless one is given for
        `foreign_NAME` too.
    horizons : years from the change over which welfare counts; None is all time.
    subsidies, tariffs : another way to give the grids of those two, as net rates.
    start, change_after : the start, as in `solve_transition`, and the years until the change.
    threads : more than one spawns processes, so a script needs `if __name__ == "__main__":`.
    progress : called with the policies done and their total.

    Returns
    -------
    A `War`: the `nash` equilibria at each horizon, and each country's `best_responses`. Gains are
    consumption-equivalent variations against the old policy, as fractions of consumption.
    """
    experiment = _as_experiment(experiment, start, change_after)
    before = experiment.parameters
    asked = asked_grids(instrument, {"subsidy": subsidies, "tariff": tariffs})
    # What is left in `asked` after this is Home's.
    rivals = {name: asked.pop(f"foreign_{name}", None) for name in list(asked) if name in asked}
    own = filled_grids(experiment, asked, is_war=True)
    require_parameters(before, "a war", [f"foreign_{name}" for name in own])
    grids = dict(own)
    for name, home_values in own.items():
        values = home_values if rivals[name] is None else rivals[name]
        grids[f"foreign_{name}"] = checked_grid(before, f"foreign_{name}", values)

    years = sorted(set(horizon_list(horizons, any_number=True)))
    gains = gains_on_grid(experiment, grids, years, dict, threads, progress)
    war = War(experiment, gains, {"instrument": _named(own)})
    for name, grid in grids.items():
        warn_at_edge(before, name, war.nash[name], grid, _prohibitive(experiment, name))
    _warn_of_no_choice(own)
    cap_check_of(war).warn()
    return war


def _warn_of_no_choice(grids: Mapping[str, Sequence[float]]) -> None:
    """One instrument may be held fixed while another varies, but not all."""
    if all(len(grid) == 1 for grid in grids.values()):
        message = (
            f"the grid holds one value of {' and '.join(grids)}, so what is called best was "
            "compared with no other policy; give several values, as in 0..0.8in5"
        )
        warnings.warn(message, ModelWarning, stacklevel=4)


def _as_experiment(given: object, start: Any, change_after: float | None) -> PolicyExperiment:
    if isinstance(given, PolicyExperiment):
        if start is not None or change_after is not None:
            raise InputError("an Experiment has its own start and change_after; give them to it")
        return given
    # A solved economy stands for its model.
    model = getattr(given, "parameters", given) if hasattr(given, "moments") else given
    if not isinstance(model, Parameters):
        what = f"the class {given.__name__}" if isinstance(given, type) else type(given).__name__
        raise InputError(
            f"a policy search needs a model, such as TradePolicy(), or an Experiment, not {what}"
        )
    return experiment_for(model, start, change_after)


def _named(grids: Grids) -> str:
    """The instrument as one word, which `--instrument` would take."""
    return "both" if tuple(grids) == BOTH else ",".join(grids)


def _prohibitive(experiment: PolicyExperiment, name: str) -> float:
    """The value beyond which an instrument changes nothing more."""
    return max(
        search_support(experiment).cutoff_tariffs() if name in _TARIFFS else [], default=math.inf
    )
