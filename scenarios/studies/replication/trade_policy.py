"""Our side of Akcigit, Ates and Impullitti (2018), from an assumed distribution in 1975."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analytic import Experiment
from analytic.ladders.ladder import HOME
from analytic.models.trade_policy.markets import jump_chances
from analytic.reporting.figures import GAP_LABEL, new_figure
from scenarios.inputs.presets import PRESETS
from scenarios.studies.policy import optimal_policy
from scenarios.studies.replication.computed import Computations

_MAIN, _LABOR, _REBATE = "trade_policy", "trade_policy_labor", "trade_policy_rebate"
_DECADES, _TO_2016 = (10, 20, 30, 40, 50), 35
_YEARLY = tuple(range(1, 51))
_SUBSIDY = {"subsidy": 0.192}
_TARIFF = {"tariff": 0.12}
_RETALIATION = {"tariff": 0.12, "foreign_tariff": 0.12}
# Only the tariff of the joint optimum is compared, so its subsidy needs no finer grid.
_JOINT_SUBSIDIES = tuple(np.arange(20, 81, 6) / 100)
_OPENNESS = (0.0, 0.08, 0.14)


@cache
def _experiment(preset: str) -> Experiment:
    return Experiment(PRESETS[preset])


@cache
def _gains(preset: str, **changes: float) -> pd.Series:
    """Home's gain by horizon in years."""
    return pd.Series(_experiment(preset).gains(_YEARLY, **changes)[:, HOME], _YEARLY)


@cache
def _best(preset: str, instrument: str, retaliation: bool = False) -> pd.DataFrame:
    return optimal_policy(
        _experiment(preset),
        instrument,
        (*_DECADES, _TO_2016),
        retaliation=retaliation,
        subsidies=_JOINT_SUBSIDIES if instrument == "both" else None,
    ).best


def _by_decade(name: str, values: pd.Series) -> dict[str, float]:
    return {f"{name}_{years}_years": values.loc[years] for years in _DECADES}


def _turns_positive(values: pd.Series) -> float:
    """The horizon at which a series first crosses zero from below; NaN if it never does."""
    crossings = np.flatnonzero((values.values[:-1] < 0) & (values.values[1:] >= 0))
    if not len(crossings):
        return np.nan
    around = values.iloc[crossings[0] : crossings[0] + 2]
    return float(np.interp(0, around, around.index))


def _balanced_path() -> dict[str, float]:
    economy = PRESETS[_MAIN].solve()
    ladder = economy.ladder
    effort = pd.Series(economy.table.rates[:, ladder.event("home_incumbent")], ladder.gap)
    chances = jump_chances(PRESETS[_MAIN])
    return {
        "export_cutoff": economy.diagnostics["export_cutoff"],
        "lagging_rd_peak": effort.loc[:0].idxmax(),
        "leading_rd_peak": effort.loc[0:].idxmax(),
        "one_step_chance": chances[0],  # From the lowest gap.
        "interest_rate": economy.moments["interest_rate"],
    }


@cache
def _fit(preset: str) -> dict[str, float]:
    """The paper's growth is GDP's, its R&D share leaves entrants out, and exports are over GDP."""
    moments = _experiment(preset).moments()
    return moments | {
        "growth": moments["gdp_growth"],
        "foreign_growth": moments["foreign_gdp_growth"],
        "export_share": moments["exports_to_gdp"],
        "rd_share": moments["incumbent_rd_share"],
        "foreign_rd_share": moments["foreign_incumbent_rd_share"],
    }


def _before_1981() -> dict[str, float]:
    return {
        "interest_rate": _fit(_MAIN)["interest_rate"],
        "mean_gap_1981": _fit(_MAIN)["mean_gap"],
        "rd_elasticity": _experiment(_MAIN).rd_elasticity(**_SUBSIDY),
    }


def _subsidy_horizons() -> dict[str, float]:
    more, less = (_gains(_MAIN, subsidy=_SUBSIDY["subsidy"] + step) for step in (0.005, -0.005))
    return {
        "break_even_year": _turns_positive(_gains(_MAIN, **_SUBSIDY)),
        "horizon_where_observed_is_optimal": _turns_positive(more - less),
    }


def _subsidies(preset: str) -> dict[str, float]:
    best = _best(preset, "subsidy").loc[_TO_2016]
    return {
        "observed_welfare_gain": _gains(preset, **_SUBSIDY).loc[_TO_2016],
        "optimal_subsidy": best.subsidy,
        "optimal_welfare_gain": best.welfare_gain,
    }


def _joint() -> dict[str, float]:
    """The paper finds one tariff at every horizon, so each row is our least favorable horizon."""
    return {
        "tariff_alone": _best(_MAIN, "both").tariff.min(),
        "tariff_under_retaliation": _best(_MAIN, "both", True).tariff.max(),
    }


def _gap_figure() -> Figure:
    """Figures 9, 11, 12 and 15: R&D by gap in 1981, and how the gaps move."""
    experiment = _experiment(_MAIN)
    figure, (incumbents, entrants, lead, masses) = new_figure(
        (GAP_LABEL, "US incumbent's innovations per year"),
        (GAP_LABEL, "US entries per year"),
        ("Year", "Mean US lead (steps)"),
        (GAP_LABEL, "Share of lines in 1995"),
    )
    ladder = PRESETS[_MAIN].solve().ladder
    cases = {"No change": {}, "Subsidy of 19.2%": _SUBSIDY, "Tariff of 12%": _TARIFF}
    for label, changes in cases.items():
        path = experiment.path(max(_YEARLY), **changes)
        rates, years = path.rates[0], range(_TO_2016 + 1)
        incumbents.plot(ladder.gap, rates[:, ladder.event("home_incumbent")], label=label)
        entrants.plot(ladder.gap, rates[:, ladder.event("home_entrant")])
        lead.plot(np.add(1981, years), [path.distribution_at(year) @ ladder.gap for year in years])
        masses.plot(ladder.gap, path.distribution_at(1995 - 1981))
    incumbents.legend(frameon=False)
    return figure


def _welfare_figure() -> Figure:
    """Figures 13, 16 and 20: gains by horizon."""
    cases = {
        "Tariff of 12%": _TARIFF,
        "Subsidy of 19.2%": _SUBSIDY,
        "Tariffs of 12% both ways": _RETALIATION,
    }
    figure, [axes] = new_figure(("Horizon (years from 1981)", "US gain (% of consumption)"))
    for label, changes in cases.items():
        axes.plot(100 * _gains(_MAIN, **changes), label=label)
    axes.legend(frameon=False)
    return figure


def _optimum_figure() -> Figure:
    """Figures 14 and 17 to 19: the best policy by horizon."""
    horizon = "Horizon (years from 1981)"
    figure, (subsidies, tariffs) = new_figure(
        (horizon, "Best US subsidy (%)"), (horizon, "Best US tariff (%)")
    )
    by_openness = optimal_policy(_experiment(_MAIN), "subsidy", _DECADES, openness=_OPENNESS).best
    for tariff in _OPENNESS:
        subsidies.plot(100 * by_openness.subsidy.loc[tariff], label=f"Both tariffs {tariff:.0%}")
    tariffs.plot(100 * _best(_MAIN, "tariff").tariff, label="Tariff only")
    tariffs.plot(100 * _best(_MAIN, "both").tariff, label="With a subsidy")
    tariffs.plot(100 * _best(_MAIN, "both", True).tariff, label="With a subsidy and retaliation")
    subsidies.legend(frameon=False)
    tariffs.legend(frameon=False, loc="center right", fontsize="small")
    return figure


COMPUTATIONS = Computations(
    {
        "Balanced growth path": _balanced_path,
        "Table 3": lambda: _fit(_MAIN),
        "Text, 1975-81": _before_1981,
        "Table 5": lambda: _subsidies(_MAIN),
        "Text, subsidies": _subsidy_horizons,
        "Table 6": lambda: _subsidies(_MAIN),
        "Table 7A": lambda: _by_decade("welfare_gain", _gains(_MAIN, **_TARIFF)),
        "Table 7B": lambda: _by_decade("optimal_subsidy", _best(_MAIN, "subsidy").subsidy),
        "Table 7C": lambda: _by_decade("optimal_tariff", _best(_MAIN, "tariff").tariff),
        "Table 9": lambda: _by_decade("optimal_tariff", _best(_REBATE, "tariff").tariff),
        "Retaliation": lambda: _by_decade("welfare_gain", _gains(_MAIN, **_RETALIATION)),
        "Joint policy": _joint,
        "Table A.2": lambda: _fit(_LABOR),
        "Table A.3": lambda: _subsidies(_LABOR),
        "Appendix E": lambda: {"optimal_tariff": _best(_LABOR, "tariff").tariff.loc[_TO_2016]},
    },
    lambda: {
        "figures_9_to_15": _gap_figure(),
        "figures_13_16_and_20": _welfare_figure(),
        "figures_14_and_17_to_19": _optimum_figure(),
    },
)
