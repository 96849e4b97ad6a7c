"""A declared model's balanced growth path at nearby parameters, to first order.

This is the implicit function theorem, applied block by block. The HJB equations give the change in
values, the forward equation that in the distribution, and the conditions that in prices. Each of
the three Jacobians is factorized once, at the solution, and serves every parameter.
"""

import numpy as np

from analytic.declared.declaration import Declaration
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import forward_solver, productivity_shares
from analytic.ladders.ladder import Floats
from analytic.solvers.roots import differences
from analytic.solvers.steady import SteadyState, as_economy, discount_rate_at, steady_excess

# The forward equation is singular, since it keeps total mass. This rate, per year, makes it
# regular and is far slower than any line moves.
_LEAK = 1e-11


def _state_of(system: System, economy: Economy) -> SteadyState:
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
        self._solved = solved = _state_of(self._system, economy)
        now = solved.now
        self._solve_values = now._game.newton_solver(now.values, solved.discount_rate)
        self._solve_lines = forward_solver(solved.system.ladder, now._rates, _LEAK)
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
        masses = [old.lines + shift - self._leaked(shift)]
        if game.scaled:
            masses.append(productivity_shares(game.ladder, rates))
        stacked = np.array(masses)
        return SteadyState(system, positions, stacked, system.now(prices, stacked, values, rates))

    def _leaked(self, shift: Floats) -> Floats:
        """The part of a shift that only rescales a closed set of states, which is rounding."""
        return _LEAK * self._solve_lines(shift)

    def __call__(self, model: Declaration) -> Economy:
        system, positions = System(model), self._solved.positions
        state = self._respond(system, positions)
        if len(positions):
            excess = steady_excess(system, positions, state.now) - self._excess
            state = self._respond(system, positions - np.linalg.solve(self._slopes, excess))
        return as_economy(state, {})
