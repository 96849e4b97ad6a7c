"""Our side of Akcigit, Ates and Impullitti (2018), from an assumed distribution in 1975.

Each experiment and policy search is solved once, for the tables here and for `trade_policy_charts`.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from analytic import Experiment, TradePolicy
from analytic.ladders.ladder import HOME
from analytic.models.trade_policy.markets import jump_chances, revenue_over_imports
from scenarios.inputs.presets import PRESETS
from scenarios.studies.policy import optimal_policy
from scenarios.studies.policy.results import Optimum
from scenarios.studies.replication.comparison import Ours, Sources
from scenarios.studies.replication.margins import Inputs, with_margins

MAIN, LABOR, REBATE = "trade_policy", "trade_policy_labor", "trade_policy_rebate"
DECADES = (10, 20, 30, 40, 50)
TO_2016 = 35
_HORIZONS = (*DECADES, TO_2016)
YEARLY = tuple(range(1, 51))
# Time steps, in years. The long one is for searches, derivatives and charts.
FINE, ROUGH = 0.125, 0.5
# Only the tariff of the joint optimum is compared, so its subsidy needs no finer grid.
_JOINT_SUBSIDIES = {MAIN: np.arange(26, 81, 6) / 100, LABOR: np.arange(52, 89, 6) / 100}

_NEARBY_SUBSIDY = 0.005


@cache
def experiment(parameters: TradePolicy, step: float = ROUGH) -> Experiment:
    """From the assumed 1975 distribution, with the announcement in 1981."""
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

    An optimum on a grid has no derivative. Its margin is the distance to the runner-up if rounding
    can make up the runner-up's shortfall in welfare, and otherwise zero.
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


def _on_paths(preset: str, figures: Callable[..., dict[str, float]]) -> dict[str, Ours]:
    """Figures from fine paths, with margins from rough ones."""
    return with_margins(preset, partial(figures, step=FINE), partial(figures, step=ROUGH))


def _balanced_path(inputs: Inputs) -> dict[str, float]:
    economy = inputs.parameters.solve()
    ladder = economy.ladder
    effort = pd.Series(economy.table.rates[:, ladder.event("home_incumbent")], ladder.gap)
    return {
        "export_cutoff": economy.diagnostics["export_cutoff"],
        "lagging_rd_peak": effort.loc[:0].idxmax(),
        "leading_rd_peak": effort.loc[0:].idxmax(),
        "one_step_chance": jump_chances(inputs.parameters)[0],  # From the lowest gap.
        "interest_rate": economy.moments["interest_rate"],
        "wage_share": economy.moments["wage_share"],
    }


@cache
def _fit(inputs: Inputs, step: float) -> dict[str, float]:
    """The paper's growth is GDP's, its R&D share leaves entrants out, and exports are over GDP."""
    moments = experiment(inputs.parameters, step).moments()
    return moments | {
        "growth": moments["gdp_growth"],
        "foreign_growth": moments["foreign_gdp_growth"],
        "export_share": moments["exports_to_gdp"],
        "rd_share": moments["incumbent_rd_share"],
        "foreign_rd_share": moments["foreign_incumbent_rd_share"],
        "tariff_revenue": revenue_over_imports(inputs.parameters, "units")[HOME],
    }


def _before_1981(inputs: Inputs, step: float) -> dict[str, float]:
    elasticity = experiment(inputs.parameters, step).rd_elasticity(inputs["later_subsidy"])
    return {
        "interest_rate": _fit(inputs, step)["interest_rate"],
        "mean_gap_1981": _fit(inputs, step)["mean_gap"],
        "rd_elasticity": elasticity,
    }


def _turns_positive(values: pd.Series) -> float:
    """The horizon at which a series first crosses zero from below; NaN if it never does."""
    crossings = np.flatnonzero((values.values[:-1] < 0) & (values.values[1:] >= 0))
    if not len(crossings):
        return np.nan
    around = values.iloc[crossings[0] : crossings[0] + 2]
    return float(np.interp(0, around, around.index))


def _subsidy_horizons(inputs: Inputs, step: float) -> dict[str, float]:
    less, observed, more = (
        gains(inputs.parameters, step, YEARLY[:20], subsidy=inputs["later_subsidy"] + change)
        for change in (-_NEARBY_SUBSIDY, 0, _NEARBY_SUBSIDY)
    )
    return {
        "break_even_year": _turns_positive(observed),
        "horizon_where_observed_is_optimal": _turns_positive(more - less),
    }


@cache
def _subsidies(preset: str) -> dict[str, Ours]:
    optimum = best(preset, "subsidy", TO_2016)

    def until_2016(inputs: Inputs, step: float) -> dict[str, float]:
        rates = {"observed": inputs["later_subsidy"], "optimal": optimum.value}
        return {
            f"{name}_welfare_gain": gains(inputs.parameters, step, subsidy=rate)[TO_2016]
            for name, rate in rates.items()
        }

    return _on_paths(preset, until_2016) | {"optimal_subsidy": optimum}


def _gains_by_decade(**changes: float) -> dict[str, Ours]:
    def by_decade(inputs: Inputs, step: float) -> dict[str, float]:
        found = gains(inputs.parameters, step, **changes)
        return {f"welfare_gain_{years}_years": found[years] for years in DECADES}

    return _on_paths(MAIN, by_decade)


def _best_by_decade(preset: str, name: str) -> dict[str, Ours]:
    return {f"optimal_{name}_{years}_years": best(preset, name, years) for years in DECADES}


def _lasting_tariff(preset: str, *, joint: bool, answered: bool) -> Ours:
    """A tariff that the paper finds best at every horizon, at our least favorable one.

    It is prohibitive unless Foreign answers it, and zero if it does.
    """
    tariffs = search(preset, "both" if joint else "tariff", answered).best.tariff
    horizon = int(tariffs.idxmax() if answered else tariffs.idxmin())
    return best(preset, "tariff", horizon, joint=joint, answered=answered)


def _joint() -> dict[str, Ours]:
    return {
        "tariff_alone": _lasting_tariff(MAIN, joint=True, answered=False),
        "tariff_under_retaliation": _lasting_tariff(MAIN, joint=True, answered=True),
    }


def _footnote_52() -> dict[str, Ours]:
    return {"tariff_under_retaliation": _lasting_tariff(MAIN, joint=False, answered=True)}


def _appendix_e() -> dict[str, Ours]:
    protected = gains(Inputs(LABOR).parameters, ROUGH, YEARLY, tariff=0.11)
    return _on_paths(LABOR, _fit) | {
        "optimal_tariff": _lasting_tariff(LABOR, joint=False, answered=False),
        "tariff_under_retaliation": _lasting_tariff(LABOR, joint=True, answered=True),
        "horizons_with_a_loss_from_3_points": Ours((protected <= 0).sum()),
    }


SOURCES: Sources = {
    "Balanced growth path": partial(with_margins, MAIN, _balanced_path),
    "Table 3": partial(_on_paths, MAIN, _fit),
    "Text, 1975-81": partial(_on_paths, MAIN, _before_1981),
    "Table 5": partial(_subsidies, MAIN),
    "Text, subsidies": partial(_on_paths, MAIN, _subsidy_horizons),
    "Table 6": partial(_subsidies, MAIN),
    "Table 7A": partial(_gains_by_decade, tariff=0.12),
    "Table 7B": partial(_best_by_decade, MAIN, "subsidy"),
    "Table 7C": partial(_best_by_decade, MAIN, "tariff"),
    "Table 9": partial(_best_by_decade, REBATE, "tariff"),
    "Retaliation": partial(_gains_by_decade, tariff=0.12, foreign_tariff=0.12),
    "Joint policy": _joint,
    "Footnote 52": _footnote_52,
    "Table A.2": partial(_on_paths, LABOR, _fit),
    "Table A.3": partial(_subsidies, LABOR),
    "Appendix E": _appendix_e,
}
