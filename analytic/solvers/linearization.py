"""A declared model's balanced growth path at nearby parameters, to first order.

This is the implicit function theorem, applied block by block. The HJB equations give the change in
values, the forward equation that in the distribution, and the conditions that in prices. Each of
the three Jacobians is factorized once, at the solution, and serves every parameter.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from analytic.declared.declaration import Declaration
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import forward_solver, generator, productivity_shares
from analytic.ladders.ladder import Floats, Ladder
from analytic.solvers.roots import differences
from analytic.solvers.steady import SteadyState, as_economy, discount_rate_at, steady_excess


class _MassShifts:
    """Solves the forward equation for the shift in lines that offsets an inflow.

    That equation is singular, since each closed set of states keeps its mass. A drain in the set's
    fullest state makes it regular. Inflows add up to zero, so nothing leaves by the drain, and it
    only pins that state's mass, which rescaling then puts right.
    """

    def __init__(self, ladder: Ladder, lines: Floats, rates: Floats) -> None:
        self._lines = lines
        matrix = generator(ladder, rates)
        self._sets = connected_components(matrix, connection="strong")[1]
        self._masses = np.bincount(self._sets, lines)
        drains = np.full(ladder.size, 1e-14)  # For closed sets that no line has reached.
        for occupied in np.flatnonzero(self._masses):
            drains[np.argmax(lines * (self._sets == occupied))] = 1.0
        self._solve = forward_solver(ladder, rates, drains)

    def __call__(self, inflow: Floats) -> Floats:
        shift = self._solve(inflow)
        gained = np.bincount(self._sets, shift)
        # Lines that have moved to states outside these sets came from all of them alike.
        outside = gained[self._masses == 0].sum()
        excess = gained / np.where(self._masses > 0, self._masses, np.inf) + outside
        return shift - self._lines * excess[self._sets]


def state_of(system: System, economy: Economy) -> SteadyState:
    """The solver's own view of a solved economy."""
    unknowns, lines = system.model.unknowns, economy.distribution
    masses = np.array([lines] if economy.levels is None else [lines, lines * economy.levels])
    prices = np.array([economy.prices[name] for name in unknowns], float)
    now = system.now(prices, masses, economy.values)
    positions = [unknown._position(economy.prices[name]) for name, unknown in unknowns.items()]
    # At its corner, an unknown's position is the net loss that keeps it there.
    losses = system.excess(now, np.array(positions))
    for index, unknown in enumerate(unknowns.values()):
        if unknown.at_least is not None and positions[index] == 0:
            positions[index] = min(losses[index], 0)
    # Growth would move the discount rate as soon as risk aversion differed from one.
    if system.growth_weight or "risk_aversion" in system.model.to_dict():
        positions.append(np.log(system.discount_rate(now.growth)))
    return SteadyState(system, np.array(positions), masses, now)


class Linearization:
    """Called with parameters near the solved ones, it returns their economy."""

    def __init__(self, model: Declaration, economy: Economy) -> None:
        # A parameter may favor one firm, so no symmetry is assumed but the one that is declared.
        self._system = System(model)
        self._solved = solved = state_of(self._system, economy)
        now = solved.now
        self._solve_values = now._game.newton_solver(now.values, solved.discount_rate)
        self._solve_lines = _MassShifts(solved.system.ladder, now.lines, now._rates)
        # What the solver left over is taken off, so that it is not mistaken for a change.
        self._hjb = now._game.residual(now.values, solved.discount_rate)
        self._drift = solved.system.ladder._drift(now.lines, now._rates)
        self._excess = steady_excess(solved.system, solved.positions, now)
        self._slopes = differences(self._excess_at, solved.positions, self._excess)

    def _excess_at(self, positions: Floats) -> Floats:
        system = self._system
        return steady_excess(system, positions, self._respond(system, positions).now)

    def _respond(self, system: System, positions: Floats) -> SteadyState:
        """Values and the distribution at given prices."""
        old = self._solved.now
        prices = system.prices_at(positions)
        game = system.game(prices)
        hjb = game.residual(old.values, discount_rate_at(system, positions)) - self._hjb
        values = old.values + self._solve_values(hjb)
        rates = game.rates(values)
        shift = self._solve_lines(game.ladder._drift(old.lines, rates) - self._drift)
        masses = [old.lines + shift]
        if game.scaled:
            masses.append(productivity_shares(game.ladder, rates))
        stacked = np.array(masses)
        return SteadyState(system, positions, stacked, system.now(prices, stacked, values, rates))

    def __call__(self, model: Declaration) -> Economy:
        system, positions = System(model), self._solved.positions
        state = self._respond(system, positions)
        if len(positions):
            excess = steady_excess(system, positions, state.now) - self._excess
            state = self._respond(system, positions - np.linalg.solve(self._slopes, excess))
        return as_economy(state, {})
