"""The markups model as a ladder game, and its balanced growth path (appendix B.1, B.2)."""

from collections.abc import Callable, Mapping

import numpy as np

from analytic.core.errors import InputError, SolveError, unknown_name
from analytic.equilibrium.economy import Economy, warn_about_cap
from analytic.ladders.chain import generator, invariant_distribution
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, Event, Floats, Integers, Ladder
from analytic.models.markups.bertrand import Market, home_market
from analytic.models.markups.parameters import Markups
from analytic.moments.markets import market_moments, market_quantities

_METHODS: dict[str, Callable[[Game, float], tuple[Floats, int]]] = {
    "newton": Game.solve,
    "value_iteration": Game.iterate_values,
}


def build_ladder(parameters: Markups) -> tuple[Ladder, Integers]:
    """The ladder of the two leaders' steps over the fringe, and each state's mirror image."""
    cap = parameters.max_gap
    home, foreign = np.divmod(np.arange((cap + 1) ** 2), cap + 1)

    def state(home: Integers, foreign: Integers) -> Integers:
        return np.minimum(home, cap) * (cap + 1) + np.minimum(foreign, cap)

    # At the cap an innovation leaves the state alone, so it lifts every firm.
    home_up, foreign_up = state(home + 1, foreign), state(home, foreign + 1)
    events = []
    for kind in ("incumbent", "entrant", "catch_up"):
        entry = kind == "entrant"
        events += [
            Event(f"home_{kind}", home_up, "home", entry, 1, home == cap),
            Event(f"foreign_{kind}", foreign_up, "foreign", entry, foreign == cap, 1),
        ]
    behind = np.minimum(home, foreign) >= 1
    events.append(Event("fringe_catch_up", state(home - behind, foreign - behind)))
    states = {"gap": home - foreign, "home_lead": home, "foreign_lead": foreign}
    return Ladder(states, events, parameters.step_size), state(foreign, home)


def build_game(parameters: Markups) -> tuple[Game, Market]:
    """The R&D game, with flows per unit of output, and the Home market behind its profits."""
    ladder, mirror = build_ladder(parameters)
    home, foreign = ladder.states["home_lead"], ladder.states["foreign_lead"]
    market = home_market(parameters, home, foreign)
    abroad = market.profit[:, FOREIGN] - _export_cost_paid(parameters, market)
    profit = market.profit[:, HOME] + abroad[mirror]

    fixed = np.zeros((ladder.size, len(ladder.names)))
    fixed[home < foreign, ladder.event("home_catch_up")] = parameters.leader_catch_up
    fixed[foreign < home, ladder.event("foreign_catch_up")] = parameters.leader_catch_up
    fixed[home * foreign > 0, ladder.event("fringe_catch_up")] = parameters.fringe_catch_up
    by_kind = {
        "incumbent": ResearchCost(parameters.incumbent_cost, parameters.incumbent_curvature),
        "entrant": ResearchCost(parameters.entrant_cost, parameters.entrant_curvature),
    }
    costs = {f"{country}_{kind}": cost for country in COUNTRIES for kind, cost in by_kind.items()}
    profits = np.column_stack([profit, profit[mirror]])
    return Game(ladder, profits, costs, fixed, mirror=mirror), market


def _export_cost_paid(parameters: Markups, market: Market) -> Floats:
    """What Foreign's leader pays to sell in the Home market."""
    return np.where(
        market.share[:, FOREIGN] > 0, parameters.export_cost * parameters.deduct_export_cost, 0.0
    )


def build_table(
    parameters: Markups, game: Game, market: Market, rates: Floats, distribution: Floats
) -> EventTable:
    """The event table. Output and each country's labor force are one."""
    ladder = game.ladder

    def both(home: Floats) -> Floats:
        return np.column_stack([home, home[game.mirror]])

    domestic, exports = both(market.share[:, HOME]), both(market.share[:, FOREIGN])[:, ::-1]
    at_home, abroad = both(market.markup[:, HOME]), both(market.markup[:, FOREIGN])[:, ::-1]
    cost = domestic / at_home + exports / abroad
    wage = distribution @ (cost[:, HOME] + market.fringe_share)
    rd = game.spending(rates)
    firms = Firms(domestic, exports, at_home, abroad, both(market.fringe_share), cost / wage, rd)
    quantities = market_quantities(firms) | {
        "rd": (rd + game.spending(rates, entrants=True))[:, HOME],
        "export_cost": _export_cost_paid(parameters, market)[game.mirror],
        "printed_growth": ladder.log_step * rates[:, ladder.country == HOME].sum(axis=1),
    }
    return EventTable(ladder, rates, firms, quantities, _formulas)


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        "growth_as_printed": mean["printed_growth"],
        "rd_share": mean["rd"],
        **market_moments(mean),
    }


def solve(parameters: Markups, method: str = "newton") -> Economy:
    """The balanced growth path. Values are per unit of output."""
    if method not in _METHODS:
        raise InputError(unknown_name("method", method, _METHODS))
    game, market = build_game(parameters)
    values, steps = _METHODS[method](game, parameters.discount_rate)
    rates = game.rates(values)
    matrix = generator(game.ladder, rates)
    distribution = invariant_distribution(matrix)
    table = build_table(parameters, game, market, rates, distribution)
    spent = distribution @ (table.quantities["rd"] + table.quantities["export_cost"])
    if not spent < 1:
        raise SolveError(
            f"no equilibrium exists: R&D and export costs would take {spent:.0%} of output. "
            "Try higher R&D costs."
        )

    leads = np.maximum(game.ladder.states["home_lead"], game.ladder.states["foreign_lead"])
    at_cap = float(distribution[leads == parameters.max_gap].sum())
    diagnostics = {
        "method": method,
        "iterations": steps,
        "residual": game.error(values, parameters.discount_rate),
        "distribution_residual": float(np.abs(distribution @ matrix).max()),
        "mass_at_cap": at_cap,
    }
    warn_about_cap(at_cap)
    growth = float(game.ladder.home_log_growth(distribution, rates))
    prices = {"interest_rate": parameters.discount_rate + growth}
    return Economy(parameters, table, distribution, values, diagnostics, prices)
