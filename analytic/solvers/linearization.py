"""A declared model's balanced growth path at nearby parameters, to first order.

This is the implicit function theorem, applied block by block. With parameters θ, transformed
unknowns x, values v and the distribution μ, the three blocks and their changes are

    HJB equations      H(v, x, θ) = 0       dv = -H_v⁻¹ dH, where dH is at the old v
    forward equation   Q(v, x, θ)'μ = 0     Q'dμ = -dQ'μ, with the total mass kept
    conditions         F(v, μ, x, θ) = 0    dx = -F_x⁻¹ dF, where dF is at the old x

F_x and dF include the responses of v and μ. Each of the three Jacobians is computed once, at the
solution, and serves every parameter. The changes dH, dQ and dF are found by evaluating the model
at the new parameters, so a model supplies no derivatives. No search is run again, so a finite
difference of the results has no solver's noise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from analytic.declared.blocks import transformed
from analytic.declared.checks import symmetry_faults
from analytic.declared.declaration import Declaration
from analytic.declared.now import game_of, rates_of
from analytic.declared.system import System
from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import forward_solver, generator, productivity_shares
from analytic.ladders.ladder import Floats, Ladder, forward_drift
from analytic.solvers.roots import differences
from analytic.solvers.steady import SteadyState, as_economy, discount_rate_at, steady_residuals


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
        """(S,) the shift dμ that solves -Q'dμ = inflow, for an (S,) inflow per year."""
        shift = self._solve(inflow)
        gained = np.bincount(self._sets, shift)
        # Lines that have moved to states outside these sets came from all of them alike.
        outside = gained[self._masses == 0].sum()
        surplus = gained / np.where(self._masses > 0, self._masses, np.inf) + outside
        return shift - self._lines * surplus[self._sets]


def state_of(system: System, economy: Economy) -> SteadyState:
    """The solver's own view of an `economy` that solves the model behind `system`."""
    unknowns, lines = system.unknowns, economy.distribution
    masses = np.array([lines] if economy.levels is None else [lines, lines * economy.levels])
    prices = system.prices_of(economy)
    now = system.now(prices, masses, economy.values)
    variables = list(map(transformed, unknowns.values(), prices))
    # At its corner, an unknown's transformed variable is the net loss that keeps it there.
    losses = system.residuals(now, np.array(variables))
    for index, unknown in enumerate(unknowns.values()):
        if unknown.at_least is not None and variables[index] == 0:
            variables[index] = min(losses[index], 0)
    # Growth would move the discount rate as soon as risk aversion differed from one.
    if system.growth_weight or "risk_aversion" in system.model.to_dict():
        variables.append(np.log(system.discount_rate(now.growth)))
    return SteadyState(system, np.array(variables), masses, now)


def linearized(model: Declaration, economy: Economy) -> "Linearization | None":
    """A `Linearization`; None where steep R&D costs would drown its short steps in rounding."""
    # A parameter may favor one firm, so no symmetry is assumed but the one that is declared.
    system = System(model)
    is_steep = system.game(system.prices_of(economy)).is_steep_at(economy.values)
    return None if is_steep else Linearization(system, economy)


class Linearization:
    """Called with parameters near the solved ones, it returns their economy, to first order.

    Parameters
    ----------
    system, economy : the model around which to linearize, and its solution.
    """

    def __init__(self, system: System, economy: Economy) -> None:
        self._system = system
        self._solved = solved = state_of(self._system, economy)
        now = solved.now
        self._solve_values = game_of(now).newton_solver(now.values, solved.discount_rate)
        self._solve_lines = _MassShifts(solved.system.ladder, now.lines, rates_of(now))
        # What the solver left over is taken off, so that it is not mistaken for a change.
        self._hjb = game_of(now).residual(now.values, solved.discount_rate)
        self._drift = forward_drift(solved.system.ladder, now.lines, rates_of(now))
        self._residuals = steady_residuals(solved.system, solved.variables, now)
        # Central differences, since a step is not small beside an unknown such as an entry rate.
        ahead, behind = (
            differences(self._residuals_at, solved.variables, self._residuals, step)
            for step in (1e-6, -1e-6)
        )
        self._jacobian = (ahead + behind) / 2

    @cached_property
    def _solve_both_values(self) -> Callable[[Floats], Floats]:
        """For a parameter that favors one firm, in a game that was solved as symmetric."""
        now = self._solved.now
        game = replace(game_of(now), mirror=None)
        return game.newton_solver(now.values, self._solved.discount_rate)

    def _residuals_at(self, variables: Floats) -> Floats:
        system = self._system
        return steady_residuals(system, variables, self._respond(system, variables).now)

    def _respond(self, system: System, variables: Floats) -> SteadyState:
        """The first two blocks: values and the distribution, at given transformed variables."""
        old = self._solved.now
        prices = system.prices_at(variables)
        game = system.game(prices)
        hjb = game.residual(old.values, discount_rate_at(system, variables)) - self._hjb
        is_symmetric = game.mirror is not None and not any(symmetry_faults(game))
        keeps_form = is_symmetric or game_of(old).mirror is None
        values = old.values + (self._solve_values if keeps_form else self._solve_both_values)(hjb)
        rates = game.rates(values)
        shift = self._solve_lines(forward_drift(game.ladder, old.lines, rates) - self._drift)
        masses = [old.lines + shift]
        if game.scaled:
            masses.append(productivity_shares(game.ladder, rates))
        stacked = np.array(masses)
        return SteadyState(system, variables, stacked, system.now(prices, stacked, values, rates))

    def __call__(self, model: Declaration) -> Economy:
        system, variables = System(model), self._solved.variables
        # First at the old prices, to see how far off the conditions are; then at the new ones.
        state = self._respond(system, variables)
        if len(variables):
            residuals = steady_residuals(system, variables, state.now) - self._residuals
            state = self._respond(system, variables - np.linalg.solve(self._jacobian, residuals))
        return as_economy(state, {})
