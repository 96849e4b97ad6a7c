"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2020)."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from analytic import Economy, Markups
from analytic.declared.system import System
from analytic.equilibrium.changes import solve_transition
from analytic.ladders.chain import generator
from analytic.models.markups.planner import misallocation
from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.comparison import Ours, Sources
from scenarios.studies.replication.margins import Inputs, with_margins
from tradeladder.core.capabilities import some_moments
from tradeladder.reporting.kinds.plan import misallocation_figure

_BASELINE = "markups"
_VARIANTS = {
    "lower markup": "markups_lower_markup",
    "elasticity 7": "markups_elasticity_7",
    "elasticity 16": "markups_elasticity_16",
    "export cost": "markups_export_cost",
}
_COLUMNS = {"baseline": _BASELINE, **_VARIANTS}
_GROWTH = "growth_as_printed"
_ROWS_OF_C3 = (_GROWTH, "aggregate_markup", "import_share", "fringe_employment_share")
_AUTARKY = 1e6
_INSTANT = 1e-5  # Years.
_solve = cache(Markups.solve)


def _moments(parameters: Markups) -> dict[str, float]:
    """All but turnover and job flows, which are slow and are not printed."""
    return some_moments(_solve(parameters), _ROWS_OF_C3)


def _half_as_open(parameters: Markups) -> Markups:
    """With the trade cost that halves the import share."""
    half = _moments(parameters)["import_share"] / 2

    def excess(cost: float) -> float:
        return _moments(parameters.replace(trade_cost=cost))["import_share"] - half

    return parameters.replace(trade_cost=brentq(excess, parameters.trade_cost, 2, xtol=1e-10))


def _table_c2(inputs: Inputs) -> dict[str, float]:
    return _moments(inputs.parameters)


def _before_and_after(inputs: Inputs) -> tuple[Markups, Markups]:
    return inputs.parameters.replace(trade_cost=inputs["initial_trade_cost"]), inputs.parameters


def _table_c3(inputs: Inputs) -> dict[str, float]:
    before, after = _before_and_after(inputs)
    first = solve_transition(before, {"trade_cost": after.trade_cost}).moments_at(0)
    return _decomposed(before, first, after)


def _quick_table_c3(inputs: Inputs) -> dict[str, float]:
    """As if firms took up their final R&D at once, which needs no path."""
    before, after = _before_and_after(inputs)
    on_impact = replace(_solve(after), distribution=_solve(before).distribution)
    first = some_moments(on_impact, _ROWS_OF_C3) | {"output_growth": _output_growth(on_impact)}
    return _decomposed(before, first, after)


def _output_growth(economy: Economy) -> float:
    """Per year, as lines leave a distribution that is not the invariant one."""
    lines = economy.distribution
    moved = lines + _INSTANT * (generator(economy.ladder, economy.table.rates).T @ lines)
    system = System(economy.parameters)  # type: ignore[arg-type]
    now, next_ = (system.now(np.empty(0), one[None], economy.values) for one in (lines, moved))
    change = np.log(system.ask("output", next_) / system.ask("output", now))
    return now.growth + float(change) / _INSTANT


def _decomposed(before: Markups, first: dict[str, float], after: Markups) -> dict[str, float]:
    """Table C.3's columns, given the moments at the first instant."""
    initial, final = _moments(before), _moments(after)
    impact = {name: first[name] - initial[name] for name in _ROWS_OF_C3}
    # On the path, the paper's growth is that of output (B.3, step 5).
    impact[_GROWTH] = first["output_growth"] - initial["growth"]
    figures: dict[str, float] = {}
    for name in _ROWS_OF_C3:
        total = final[name] - initial[name]
        figures |= {
            f"{name}_initial": initial[name],
            f"{name}_final": final[name],
            f"{name}_total": total,
            f"{name}_impact": impact[name],
            f"{name}_transition": total - impact[name],
        }
    return figures


def _abstract(inputs: Inputs) -> dict[str, float]:
    before, after = _moments(_half_as_open(inputs.parameters)), _moments(inputs.parameters)
    return {
        "growth_change": after[_GROWTH] - before[_GROWTH],
        "aggregate_markup_change": after["aggregate_markup"] - before["aggregate_markup"],
    }


def _appendix_b() -> dict[str, Ours]:
    def mass(inputs: Inputs) -> dict[str, float]:
        return {"mass": _solve(inputs.parameters).diagnostics["mass_at_cap"]}

    return {"largest_mass_at_cap": max(with_margins(p, mass)["mass"] for p in _COLUMNS.values())}


def _appendix_d(inputs: Inputs) -> dict[str, float]:
    lost = misallocation(_solve(inputs.parameters))
    closed = misallocation(_solve(inputs.parameters.replace(trade_cost=_AUTARKY)))
    return {
        "fall_in_misallocation": float(1 - lost.misallocation / closed.misallocation),
        "largest_tfp_loss": float(lost.tfp_loss.max()),
    }


def charts() -> dict[str, Figure]:
    """The paper's charts of its model, by file name."""
    cases = {
        f"Trade cost {parameters.trade_cost:.2f}": misallocation(_solve(parameters))
        for parameters in (PRESETS[_BASELINE], _half_as_open(PRESETS[_BASELINE]))
    }
    return {"figure_d1": misallocation_figure(cases)}


SOURCES: Sources = {
    **{
        f"Table C.2, {column}": partial(with_margins, preset, _table_c2)
        for column, preset in _COLUMNS.items()
    },
    **{
        f"Table C.3, {column}": partial(with_margins, preset, _table_c3, _quick_table_c3)
        for column, preset in _VARIANTS.items()
    },
    "Abstract": partial(with_margins, _BASELINE, _abstract),
    "Appendix B.1": _appendix_b,
    "Appendix D.1": partial(with_margins, _BASELINE, _appendix_d),
}
