"""A user's own ladder game: check the declaration, solve it and return an `Economy`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.errors import InputError, raise_together, range_fault, unknown_name
from analytic.core.parameters import Parameters, parameter
from analytic.equilibrium.economy import Economy, warn_about_cap
from analytic.ladders.chain import generator, invariant_distribution
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import FOREIGN, HOME, NOBODY, Floats, Ladder
from analytic.moments.markets import market_moments, market_quantities
from analytic.moments.statistics import moments_from

_FIRM_DEFAULTS = {
    "domestic_sales": 0.0,
    "export_sales": 0.0,
    "domestic_markup": 1.0,
    "export_markup": 1.0,
    "fringe_sales": 0.0,
    "employment": 0.0,
}
_OWN = "own:"  # Keeps the user's quantities apart from the statistics that engines count.


class _Undeclared(Parameters):
    """What results record of a game that comes without parameters of its own."""

    model_name: ClassVar[str] = "custom"
    source: ClassVar[str] = "declared with analytic.solve_game"

    step_size: float = parameter(0.1, "", "net productivity gain of one step", gt=0)
    discount_rate: float = parameter(0.02, "ρ", "time preference, per year", gt=0)

    def solve(self) -> Economy:
        """These two numbers do not describe the game, so it cannot be solved from them."""
        raise InputError("to solve a custom game again, pass solve_game its own `parameters`")


def solve_game(
    ladder: Ladder,
    *,
    profits: ArrayLike,
    costs: Mapping[str, ResearchCost],
    discount_rate: float,
    fixed_rates: Mapping[str, ArrayLike] | None = None,
    firms: Mapping[str, ArrayLike] | None = None,
    means: Mapping[str, ArrayLike] | None = None,
    start: Mapping[str, Any] | ArrayLike | None = None,
    parameters: Parameters | None = None,
) -> Economy:
    """The Markov perfect equilibrium of a two-firm R&D game, ready for `abm.simulate`.

    Flows are per year and per unit of output. S is the number of states; a scalar can stand for
    any array, and the rows of a pandas or xarray object are matched to states by their labels.

    Parameters
    ----------
    ladder : the states, and what each event does.
    profits : (S, 2) flow profits of Home's and Foreign's firm.
    costs : the R&D cost of each event whose rate is chosen, by the event's name. The event's
        country chooses: its incumbent, or for an entry event a potential entrant.
    discount_rate : the interest rate less the growth rate of output.
    fixed_rates : (S,) rates that cost nothing, by the event's name, added to any chosen rate.
    firms : (S, 2) `domestic_sales`, `export_sales`, `fringe_sales`, `domestic_markup`,
        `export_markup` and `employment`. Those given feed panels and market and job moments.
    means : (S,) arrays by name. The mean of each over lines becomes a moment.
    start : coordinates like {"gap": 0}, or masses by state. It picks the long-run distribution if
        there are several.
    parameters : the model's parameters, which results then record.
    """
    raise_together(_container_faults(ladder, parameters, costs, fixed_rates, firms, means))
    profits = ladder._in_order("profits", profits)
    fixed_rates = _each_in_order(ladder, "fixed_rates", fixed_rates)
    firms = _each_in_order(ladder, "firms", firms)
    means = _each_in_order(ladder, "means", means)
    column, pair = (ladder.size,), (ladder.size, 2)
    raise_together(
        [
            range_fault("discount_rate", discount_rate, 1e-6, 1),
            _array_fault("profits", profits, pair),
            *_event_faults(ladder, costs, fixed_rates),
            *(_cost_fault(name, cost) for name, cost in costs.items()),
            *(_array_fault(f"fixed_rates[{n!r}]", a, column, 0) for n, a in fixed_rates.items()),
            *(_firm_fault(name, values, pair) for name, values in firms.items()),
            *(_array_fault(f"means[{n!r}]", a, column) for n, a in means.items()),
        ]
    )
    masses = None if start is None else ladder.distribution(start, np.ones(ladder.size))

    fixed = np.column_stack([_filled(fixed_rates.get(name, 0), column) for name in ladder.names])
    game = Game(ladder, _filled(profits, pair), dict(costs), fixed)
    values, steps = game.solve(discount_rate)
    rates = game.rates(values)
    matrix = generator(ladder, rates)
    distribution = invariant_distribution(matrix, masses)
    at_cap = _mass_at_ends(ladder, distribution)
    warn_about_cap(at_cap)
    diagnostics = {
        "method": "newton",
        "iterations": steps,
        "residual": game.error(values, discount_rate),
        "distribution_residual": float(np.abs(distribution @ matrix).max()),
        "mass_at_cap": at_cap,
    }
    if parameters is None:
        parameters = _Undeclared(step_size=ladder.step_size, discount_rate=discount_rate)
    table = _with_means(_build_table(game, rates, firms), means)
    return Economy(parameters, table, distribution, values, diagnostics)


def _each_in_order(
    ladder: Ladder, what: str, arrays: Mapping[str, ArrayLike] | None
) -> dict[str, ArrayLike]:
    return {n: ladder._in_order(f"{what}[{n!r}]", a) for n, a in (arrays or {}).items()}


def _mass_at_ends(ladder: Ladder, distribution: Floats) -> float:
    """The share of lines at either country's largest lead. The two caps may differ."""
    gap = ladder.gap
    return float(distribution[np.isin(gap, [gap.min(), gap.max()]) & (gap != 0)].sum())


def _container_faults(ladder: object, parameters: object, *mappings: object) -> Iterator[str]:
    if not isinstance(ladder, Ladder):
        yield f"ladder must be a Ladder, not a {type(ladder).__name__}"
    elif ladder.gap.dtype.kind not in "iu":
        yield "the ladder's `gap` must hold integers"
    if not (
        parameters is None
        or (isinstance(parameters, Parameters) and hasattr(parameters, "model_name"))
    ):
        yield "parameters must be an instance of a Parameters class that sets `model_name`"
    for name, given in zip(("costs", "fixed_rates", "firms", "means"), mappings, strict=True):
        named = isinstance(given, Mapping) and all(isinstance(key, str) for key in given)
        if not named and (given is not None or name == "costs"):
            yield f"{name} must be a dictionary with names as keys"


def _event_faults(
    ladder: Ladder, costs: Mapping[str, object], fixed_rates: Mapping[str, object]
) -> Iterator[str]:
    for name in {**costs, **fixed_rates}:
        if name not in ladder.names:
            yield unknown_name("event", name, ladder.names)
    moved = ladder.gap[ladder.target] - ladder.gap[:, None, None]
    stepped = ladder.steps[..., HOME] - ladder.steps[..., FOREIGN]
    mismatched = ((moved != stepped) & (ladder.probability > 0)).any(axis=2)
    for k, name in enumerate(ladder.names):
        if name not in costs and name not in fixed_rates:
            yield f"event {name!r} has no rate: name it in costs or in fixed_rates"
        if name in costs and ladder.country[k] == NOBODY:
            yield f"event {name!r} has an R&D cost, so it needs a country to choose its rate"
        if mismatched[:, k].any():
            yield (
                f"event {name!r} at gap {ladder.gap[mismatched[:, k]][0]}: the gap must change by "
                "home_steps - foreign_steps. At a cap, give both firms the step or neither"
            )


def _cost_fault(name: str, cost: object) -> str | None:
    if not isinstance(cost, ResearchCost):
        return f"costs[{name!r}] must be a ResearchCost, not a {type(cost).__name__}"
    return range_fault(f"costs[{name!r}].scale", cost.scale, 1e-12, 1e12) or range_fault(
        f"costs[{name!r}].curvature", cost.curvature, 1.01, 100
    )


def _firm_fault(name: str, values: ArrayLike, shape: tuple[int, ...]) -> str | None:
    if name not in _FIRM_DEFAULTS:
        return unknown_name("entry of firms", name, _FIRM_DEFAULTS)
    return _array_fault(f"firms[{name!r}]", values, shape, 1e-6 if "markup" in name else 0)


def _array_fault(
    name: str, values: ArrayLike, shape: tuple[int, ...], least: float = -np.inf
) -> str | None:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        return f"{name} must be an array of numbers"
    if array.shape not in (shape, ()):
        return f"{name} must have shape {shape}, a row per state, not {array.shape}"
    if not np.isfinite(array).all():
        return f"{name} must be finite"
    return f"{name} must be at least {least:g}" if (array < least).any() else None


def _filled(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.full(shape, np.asarray(values, float))


def _build_table(game: Game, rates: Floats, given: Mapping[str, ArrayLike]) -> EventTable:
    columns = {**_FIRM_DEFAULTS, **given}
    rd = game.spending(rates)
    firms = Firms(**{name: _filled(values, rd.shape) for name, values in columns.items()}, rd=rd)
    quantities = {"rd": (rd + game.spending(rates, entrants=True))[:, HOME]}
    has_market = bool(firms.market_size.any())
    if has_market:
        quantities |= market_quantities(firms)
    return EventTable(game.ladder, rates, firms, quantities, partial(_formulas, has_market))


def _with_means(table: EventTable, means: Mapping[str, ArrayLike]) -> EventTable:
    built_in = moments_from(table, defaultdict(lambda: np.ones(1)), 1)
    raise_together(
        f"means[{name!r}] would hide a built-in moment; choose another name"
        for name in means
        if name in built_in
    )
    own = {_OWN + name: _filled(values, (table.ladder.size,)) for name, values in means.items()}
    return replace(table, quantities={**table.quantities, **own})


def _formulas(has_market: bool, mean: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        "rd_share": mean["rd"],
        **(market_moments(mean) if has_market else {}),
        **{name.removeprefix(_OWN): value for name, value in mean.items() if name.startswith(_OWN)},
    }
