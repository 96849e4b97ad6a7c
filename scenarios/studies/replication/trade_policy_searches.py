"""The 2018 paper's experiments and policy searches, each solved once for tables and charts."""

from functools import cache

import numpy as np
import pandas as pd

from analytic import Experiment, TradePolicy
from analytic.ladders.ladder import HOME
from scenarios.inputs.presets import PRESETS
from scenarios.studies.policy import optimal_policy
from scenarios.studies.policy.results import Optimum
from scenarios.studies.replication.comparison import Ours
from scenarios.studies.replication.rounding import Inputs, with_margins

MAIN, LABOR, REBATE = "trade_policy", "trade_policy_labor", "trade_policy_rebate"
DECADES = (10, 20, 30, 40, 50)
TO_2016 = 35
_HORIZONS = (*DECADES, TO_2016)
YEARLY = tuple(range(1, 51))
# Time steps, in years. The long one is for searches, slopes and charts.
FINE, ROUGH = 0.125, 0.5
# Only the tariff of the joint optimum is compared, so its subsidy needs no finer grid.
_JOINT_SUBSIDIES = {MAIN: np.arange(26, 81, 6) / 100, LABOR: np.arange(52, 89, 6) / 100}


@cache
def experiment(parameters: TradePolicy, step: float = ROUGH) -> Experiment:
    """From the assumed 1975 distribution, with the news in 1981."""
    return Experiment(parameters, step=step)


@cache
def gains(
    parameters: TradePolicy,
    step: float = ROUGH,
    horizons: tuple[int, ...] = _HORIZONS,
    **changes: float,
) -> pd.Series:
    """Home's gain by horizon in years."""
    return pd.Series(experiment(parameters, step).gains(horizons, **changes)[:, HOME], horizons)


@cache
def search(preset: str, instrument: str, retaliation: bool) -> Optimum:
    """On the paper's grid of two points."""
    return optimal_policy(
        experiment(PRESETS[preset]),
        instrument,
        _HORIZONS,
        retaliation=retaliation,
        subsidies=_JOINT_SUBSIDIES[preset].tolist() if instrument == "both" else None,
    )


def best(
    preset: str, name: str, horizon: int, *, joint: bool = False, answered: bool = False
) -> Ours:
    """The best tariff or subsidy, if chosen `joint`ly with the other or `answered` by Foreign.

    An optimum on a grid has no slope. Its margin is the distance to the runner-up if rounding can
    make up the runner-up's shortfall in welfare, and otherwise zero.
    """
    found = search(preset, "both" if joint else name, answered)
    on_grid = found.gains.sel(horizon=horizon).isel(country=HOME).to_dataframe("gain").reset_index()
    winner = found.best.loc[horizon]
    # Policies that tie with the best are the same policy, such as two prohibitive tariffs.
    is_rival = (on_grid[name] != winner[name]) & ~np.isclose(on_grid.gain, winner.welfare_gain)
    runner_up = on_grid.loc[on_grid.gain[is_rival].idxmax()]

    def lead(inputs: Inputs) -> dict[str, float]:
        policies = [{one: row[one] for one in found.instruments} for row in (winner, runner_up)]
        if answered:
            policies = [policy | {"foreign_tariff": policy["tariff"]} for policy in policies]
        first, second = (gains(inputs.parameters, **policy)[horizon] for policy in policies)
        return {"lead": first - second}

    ahead = with_margins(preset, lead)["lead"]
    can_flip = ahead.margin >= ahead.value
    return Ours(winner[name], can_flip * abs(runner_up[name] - winner[name]))
