"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2020)."""

from collections.abc import Mapping
from functools import cache, partial

from matplotlib.figure import Figure
from scipy.optimize import brentq

from analytic import Markups
from analytic.equilibrium.changes import solve_transition
from analytic.models.markups.planner import misallocation
from analytic.models.markups.planner_figures import misallocation_figure
from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.computed import Computations

_BASELINE = PRESETS["markups"]
_COLUMNS = {
    "baseline": _BASELINE,
    "lower markup": PRESETS["markups_lower_markup"],
    "elasticity 7": PRESETS["markups_elasticity_7"],
    "elasticity 16": PRESETS["markups_elasticity_16"],
    "export cost": PRESETS["markups_export_cost"],
}
# Inputs that Table C.3 prints: the trade cost before the fall.
_HIGH_TRADE_COSTS = {
    "lower markup": 1.3026,
    "elasticity 7": 1.6404,
    "elasticity 16": 1.3637,
    "export cost": 1.3492,
}
_AUTARKY = 1e6
_solve = cache(Markups.solve)


@cache
def _half_as_open() -> Markups:
    """The baseline with the trade cost that halves its import share."""

    def excess(cost: float) -> float:
        share = _solve(_BASELINE.replace(trade_cost=cost)).moments["import_share"]
        return share - _solve(_BASELINE).moments["import_share"] / 2

    return _BASELINE.replace(trade_cost=brentq(excess, _BASELINE.trade_cost, 2, xtol=1e-6))


def _table_c2(column: str) -> Mapping[str, float]:
    return _solve(_COLUMNS[column]).moments


def _table_c3(column: str) -> dict[str, float]:
    after = _COLUMNS[column]
    before = after.replace(trade_cost=_HIGH_TRADE_COSTS[column])
    initial, final = _solve(before).moments, _solve(after).moments
    first = solve_transition(before, {"trade_cost": after.trade_cost}).moments_at(0)
    figures: dict[str, float] = {}
    for name in initial.keys() & first.keys():
        figures |= {
            f"{name}_initial": initial[name],
            f"{name}_final": final[name],
            f"{name}_total": final[name] - initial[name],
            f"{name}_impact": first[name] - initial[name],
            f"{name}_transition": final[name] - first[name],
        }
    return figures


def _abstract() -> dict[str, float]:
    before, after = _solve(_half_as_open()).moments, _solve(_BASELINE).moments
    return {
        "growth_change": after["growth_as_printed"] - before["growth_as_printed"],
        "aggregate_markup_change": after["aggregate_markup"] - before["aggregate_markup"],
    }


def _appendix_d() -> dict[str, float]:
    lost = misallocation(_solve(_BASELINE))
    closed = misallocation(_BASELINE.replace(trade_cost=_AUTARKY))
    return {
        "fall_in_misallocation": float(1 - lost.misallocation / closed.misallocation),
        "largest_tfp_loss": float(lost.tfp_loss.max()),
    }


def _figures() -> dict[str, Figure]:
    cases = {
        f"Trade cost {parameters.trade_cost:.2f}": misallocation(_solve(parameters))
        for parameters in (_BASELINE, _half_as_open())
    }
    return {"figure_d1": misallocation_figure(cases)}


COMPUTATIONS = Computations(
    {
        **{f"Table C.2, {column}": partial(_table_c2, column) for column in _COLUMNS},
        **{f"Table C.3, {column}": partial(_table_c3, column) for column in _HIGH_TRADE_COSTS},
        "Abstract": _abstract,
        "Appendix D.1": _appendix_d,
    },
    _figures,
)
