"""One backward and one forward pass over the dates of a declared model's transition.

Given a trial path of prices, the two passes give each date's economy and the residuals of its
equilibrium conditions. The model's own methods are called once for each date.

Backward: the HJB equations. Let m be the marginal utility of one unit of a firm's flows, over its
trend. Values v jump when consumption does, but u = m v does not, so u is what is integrated:

    -du/dt = m (flow(u / m; p) - r u / m),   r = ρ + growth_weight × g,

from the final steady state's values. The flow is that of the stationary game at the date's prices
p. Firms take ln m and g as given too, so these are part of the trial path.

Forward: the Kolmogorov forward equation dμ/dt = Q(t)'μ, under the rates that the backward pass
chose. A scaled model has a second row of masses, shares of Home's productivity, which is detrended.

Both are stiff, and both use the linearly implicit two-stage Rosenbrock method of `rosenbrock`. It
is of second order with any fixed Jacobian (a W-method), so a few factorizations serve all dates.

N is the number of nodes, S of states and K of events. A date at which parameters change has two
nodes, with a span of zero between them. A node's P `variables` are the transformed unknowns of
`steady.py`, then ln m, then g if it moves r, and then the trend's jump if firms foresee one.
Unknowns that cannot jump are among them, with the equations of `stocks.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from analytic.declared.now import Now
from analytic.declared.system import System
from analytic.ladders.chain import forward_solver
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import HOME, NOBODY, Floats, Ladder, forward_drift
from analytic.solvers.resizing import is_resized, masses_after, trend_jump, value_factor
from analytic.solvers.steady import SteadyState
from analytic.solvers.stocks import LawsOfMotion, decay_rates, stock_columns

Solver = Callable[[Floats], Floats]
"""Applies (I/h - J)⁻¹, for a step of h years and a rough Jacobian J of the `Derivative`."""
Derivative = Callable[[Floats], Floats]
"""From a state to its change per year, in the direction in which time is stepped."""

_LEAST_GAIN = 1e-4  # Of the largest value. Steep R&D is far from linear in a smaller gain.
# In years. Longer steps, which only a very slow path needs, are implicit Euler steps. ROS2 would
# overshoot there, and free entry can turn that into a growing zigzag.
_LONGEST_SECOND_ORDER_STEP = 200.0


def rosenbrock(
    state: Floats, slope: Floats, derivative: Derivative, solve: Solver, years: float
) -> Floats:
    """One step of dy/dt = f(t, y), by ROS2 with γ = 1 (Verwer et al. 1999).

        (I - hJ) k₁ = f(t, y)
        (I - hJ) k₂ = f(t + h, y + h k₁) - 2 k₁
        y(t + h) = y + h (3 k₁ + k₂) / 2

    Parameters
    ----------
    state, slope : y and f(t, y).
    derivative : f at the step's other end.
    solve : applies (I/h - J)⁻¹.
    years : h.
    """
    if years > _LONGEST_SECOND_ORDER_STEP:
        return state + solve(derivative(state))
    first = solve(slope)
    second = solve(derivative(state + first) - (2 / years) * first)
    return state + 1.5 * first + 0.5 * second


class Method(NamedTuple):
    """How steps are taken.

    With `hold`, prices are constant over a step, at their value in its middle. Free entry needs
    that: its condition pins down only a step's mean entry, so rates at the nodes would zigzag.

    With `refresh`, each step is linearized where it starts. That is slower, but long steps stay
    stable where R&D is far from its final pattern.
    """

    hold: bool
    refresh: bool = False


@dataclass(frozen=True, eq=False)
class Point:
    """All that firms take as given at a date.

    Attributes
    ----------
    system : the model in force.
    prices : its unknowns.
    game : the R&D game at these prices.
    log_weight : ln m, with one entry or one for each country.
    growth : that of the trend; empty where it does not move the discount rate.
    """

    system: System
    prices: Floats
    game: Game
    log_weight: Floats
    growth: Floats

    @property
    def discount_rate(self) -> float:
        """r, per year."""
        return self.system.discount_rate(self.growth[0] if len(self.growth) else 0.0)

    @cached_property
    def weight(self) -> Floats:
        """(S, 2) m. It is written out for every state, since NumPy broadcasts short rows slowly."""
        row = np.exp(self.log_weight) * np.ones((1, 2))
        return row.repeat(self.game.ladder.size, axis=0)

    def respond(self, weighted: Floats) -> tuple[Floats, Floats]:
        """(S, K) the events' rates and (S, 2) -du/dt, given values weighted by marginal utility."""
        weight = self.weight
        rates, residual = self.game.rates_and_residual(weighted / weight, self.discount_rate)
        return rates, weight * residual

    def value_derivative(self, weighted: Floats) -> Floats:
        """-du/dt alone."""
        return self.respond(weighted)[1]

    def value_solver(self, weighted: Floats, years: float) -> Solver:
        """For a step back in weighted values, linearized at these."""
        weight = self.weight
        values = weighted / weight
        least_gain = _LEAST_GAIN * np.abs(values).max()
        solve = self.game.newton_solver(values, self.discount_rate + 1 / years, least_gain)
        return lambda derivative: weight * solve(derivative / weight)

    def now(self, weighted: Floats, masses: Floats, rates: Floats) -> Now:
        """The economy at this date, as the model's own methods see it."""
        values = weighted / self.weight
        return self.system.now(self.prices, masses, values, rates, self.game)

    def residuals(self, now: Now, variables: Floats) -> Floats:
        """One for each variable: the model's conditions, then `now`'s ln m and g less these."""
        residuals = self.system.residuals(now, variables)
        residuals += (self.system.log_marginal_utility(now) - self.log_weight).tolist()
        if len(self.growth):
            residuals.append(now.growth - self.growth[0])
        if len(residuals) < len(variables):  # The trend jumps only where the parameters change.
            residuals.append(-variables[-1])
        return np.array(residuals, float)

    def toward(self, other: "Point", share: float) -> "Point":
        """The point whose flows lie `share` of the way to another's, without asking the model."""

        def mixed(mine: Floats, theirs: Floats) -> Floats:
            return mine + share * (theirs - mine)

        def paid(cost: ResearchCost) -> Floats:
            return (1 - cost.subsidy) * np.asarray(cost.scale)

        costs = {
            name: ResearchCost(
                mixed(paid(cost), paid(other.game.costs.get(name, cost))), cost.curvature
            )
            for name, cost in self.game.costs.items()
        }
        game = replace(
            self.game,
            profits=mixed(self.game.profits, other.game.profits),
            fixed_rates=mixed(self.game.fixed_rates, other.game.fixed_rates),
            costs=costs,
            payments={
                name: mixed(payment, other.game.payments.get(name, payment))
                for name, payment in self.game.payments.items()
            },
        )
        log_weight = mixed(self.log_weight, other.log_weight)
        return Point(self.system, self.prices, game, log_weight, mixed(self.growth, other.growth))


def mass_derivative(ladder: Ladder, rates: Floats, masses: Floats) -> Floats:
    """(1 or 2, S) the forward equation of lines and of detrended shares of productivity."""
    drift = np.empty_like(masses)
    drift[0] = forward_drift(ladder, masses[0], rates)
    if len(masses) > 1:
        gains = forward_drift(ladder, masses[1], rates, weighted_by=HOME)
        drift[1] = gains - masses[1] * gains.sum() / masses[1].sum()
    return drift


def mass_solver(ladder: Ladder, rates: Floats, growth: float | None, years: float) -> Solver:
    """For a step forward in the masses. `growth` is None unless they include productivity."""
    solvers = [forward_solver(ladder, rates, 1 / years, NOBODY)]
    if growth is not None:
        solvers.append(forward_solver(ladder, rates, 1 / years + growth, HOME))
    return lambda drift: np.array([solve(row) for solve, row in zip(solvers, drift, strict=True)])


class Ending:
    """The steady state at which paths end, with linear solvers around it for every grid.

    A grid has few distinct spans, which are rounded so that equal ones share a factorization.

    Attributes
    ----------
    state : the steady state.
    weighted : (S, 2) its values, times marginal utility.
    stock_decay : the yearly rate at which each stock returns to it.
    value_solver, mass_solver : from the model in force and a span in years to that step's `Solver`.
    """

    def __init__(self, state: SteadyState) -> None:
        self.state = state
        self.log_weight = state.system.log_marginal_utility(state.now)
        self.weighted = state.now.values * np.exp(self.log_weight)
        self.stock_decay = decay_rates(state)
        self.value_solver = lru_cache(maxsize=24)(self._value_solver)
        self.mass_solver = lru_cache(maxsize=24)(self._mass_solver)
        self._point = lru_cache(maxsize=4)(self._point_at_final_prices)

    @property
    def detrending(self) -> float | None:
        """The `growth` of `mass_solver`."""
        return self.state.now.growth if len(self.state.masses) > 1 else None

    def _point_at_final_prices(self, system: System) -> Point:
        prices = system.prices_at(self.state.variables)
        growth = np.array([self.state.now.growth])
        return Point(system, prices, system.game(prices), self.log_weight, growth)

    def _value_solver(self, system: System, years: float) -> Solver:
        return self._point(system).value_solver(self.weighted, years)

    def _mass_solver(self, system: System, years: float) -> Solver:
        rates = self._point(system).game.rates(self.state.now.values)
        return mass_solver(system.ladder, rates, self.detrending, years)


class Trial(NamedTuple):
    """A trial path, and what the two passes make of it.

    Attributes
    ----------
    variables, residuals : (N, P).
    weighted : (N, S, 2) u, the values times marginal utility.
    masses : (N, 1 or 2, S).
    nows : each node's economy.
    noise : how far rounding moves the residuals; measured only where a search has stalled.
    """

    variables: Floats
    residuals: Floats
    weighted: Floats
    masses: Floats
    nows: Sequence[Now]
    noise: float = 0.0

    @property
    def error(self) -> float:
        """The largest residual in absolute value; infinite if the passes broke down."""
        return float(np.nan_to_num(np.abs(self.residuals).max(), nan=np.inf, posinf=np.inf))


class Passes:
    """The two passes on one grid.

    Parameters
    ----------
    times : (N,) in years; a date at which parameters change comes twice.
    systems : the model in force at each node.
    start : (1 or 2, S) the masses at date 0.
    stocks : the transformed variables of the model's stocks at date 0.
    ending : the steady state at which the path ends.
    method : how steps are taken.

    Attributes
    ----------
    spans : (N,) years to the next node; 0 at a change and at the last node.
    final_variables : (P,) a node's variables in the final steady state.
    has_corner : (P,) whether each variable is an unknown with a corner.
    laws : the equations of the stocks.
    is_free : (N, P) False where prices are held and no step follows. Such a node has the prices of
        the one before or, at the end, the final ones, and their conditions need not hold. Stocks
        follow their laws there too.
    """

    def __init__(
        self,
        times: Floats,
        systems: Sequence[System],
        start: Floats,
        stocks: Floats,
        ending: Ending,
        method: Method,
    ) -> None:
        self.spans = np.append(np.diff(times), 0.0).round(11)
        self.systems = systems
        self.ending = ending
        self.method = method
        self._start = start
        final = ending.state
        unknowns = final.system.unknowns.values()
        growth = [final.now.growth] if any(one.growth_weight for one in systems) else []
        jump = [0.0] if any(is_resized(*pair) for pair in pairwise(systems)) else []
        parts: list[Any] = [final.variables[: len(unknowns)], ending.log_weight, growth, jump]
        self.final_variables = np.concatenate(parts)
        self._ends_of_parts = np.cumsum([len(part) for part in parts]).tolist()
        self.has_corner = np.zeros(len(self.final_variables), bool)
        self.has_corner[: len(unknowns)] = [one.at_least is not None for one in unknowns]
        columns = stock_columns(final.system.model)
        is_implicit = self.spans > _LONGEST_SECOND_ORDER_STEP
        self.laws = LawsOfMotion(columns, stocks, ending.stock_decay, self.spans, is_implicit)
        self.is_free = np.ones((len(times), len(self.final_variables)), bool)
        self.is_free[self.spans == 0] = not method.hold
        self.is_free[:, columns] = True

    def point(self, node: int, variables: Floats) -> Point:
        """What firms take as given at a node with these (P,) variables."""
        system = self.systems[node]
        prices = system.prices_at(variables)
        first, second, third, _ = self._ends_of_parts
        return Point(
            system, prices, system.game(prices), variables[first:second], variables[second:third]
        )

    def held_share(self, node: int) -> float:
        """How far a step's middle lies from its first node towards the next step's middle."""
        if self.spans[node + 1] == 0 and node + 2 < len(self.spans):
            return 0.0  # The parameters change there, so prices may jump.
        return float(self.spans[node] / (2 * self.spans[node] + self.spans[node + 1]))

    def run(self, variables: Floats) -> Trial:
        """Both passes, under an (N, P) trial path."""
        variables = variables.copy()
        for node in np.flatnonzero(~self.is_free.all(axis=1)).tolist():
            is_last = node == len(variables) - 1
            held = self.final_variables if is_last else variables[node - 1]
            variables[node] = np.where(self.is_free[node], variables[node], held)
        points = [self.point(node, row) for node, row in enumerate(variables)]
        weighted, rates = self._backward(points, variables[:, -1])
        masses = self._forward(rates)
        if not np.isfinite(masses).all():
            return Trial(variables, np.full_like(variables, np.nan), weighted, masses, [])
        nows = list(map(Point.now, points, weighted, masses, rates))
        residuals = np.array(list(map(Point.residuals, points, nows, variables)))
        for node, (before, after) in enumerate(pairwise(self.systems)):
            if before is not after and is_resized(before, after):
                # The node after the change holds the jump, since the one before may not be free.
                residuals[node + 1, -1] += trend_jump(before, after, masses[node])
        residuals[:, self.laws.columns] = self.laws.residuals(variables, residuals)
        residuals[~self.is_free] = 0
        return Trial(variables, residuals, weighted, masses, nows)

    def _backward(self, points: Sequence[Point], jumps: Floats) -> tuple[Floats, list[Floats]]:
        """(N, S, 2) weighted values and each node's (S, K) rates, from the last node back."""
        weighted = np.empty((len(points), *self.ending.weighted.shape))
        weighted[-1] = self.ending.weighted
        held = points[-1]
        last_rates, slope = held.respond(weighted[-1])
        rates = [last_rates]
        for node in reversed(range(len(points) - 1)):
            point, later, span = points[node], weighted[node + 1], self.spans[node]
            if span == 0:
                after = self.systems[node + 1]
                weighted[node] = later * value_factor(point.system, after, jumps[node + 1])
            else:
                if self.method.hold:
                    held = point.toward(held, self.held_share(node))
                    slope = held.value_derivative(later)
                derivative = (held if self.method.hold else point).value_derivative
                if self.method.refresh:
                    solve = points[node + 1].value_solver(later, span)
                else:
                    solve = self.ending.value_solver(point.system, span)
                weighted[node] = rosenbrock(later, slope, derivative, solve, span)
            chosen, slope = point.respond(weighted[node])
            rates.append(chosen)
        return weighted, rates[::-1]

    def _forward(self, rates: Sequence[Floats]) -> Floats:
        """(N, 1 or 2, S) the masses at each node, given its events' rates."""
        masses = np.empty((len(rates), *self._start.shape))
        masses[0] = self._start
        for node, span in enumerate(self.spans[:-1]):
            system = self.systems[node]
            if span == 0:
                masses[node + 1] = masses_after(system, self.systems[node + 1], masses[node])
                continue
            if self.method.refresh:
                solve = mass_solver(system.ladder, rates[node], self.ending.detrending, span)
            else:
                solve = self.ending.mass_solver(system, span)
            slope = mass_derivative(system.ladder, rates[node], masses[node])
            derivative = partial(mass_derivative, system.ladder, rates[node + 1])
            masses[node + 1] = rosenbrock(masses[node], slope, derivative, solve, span)
        return as_shares(masses)


def as_shares(masses: Floats) -> Floats:
    """Masses that sum to one over states. Empty states can undershoot by the method's error."""
    masses = np.maximum(masses, 0)
    return masses / masses.sum(axis=-1, keepdims=True)
