"""One backward and one forward pass over the dates of a declared model's transition.

Backward: the HJB equations. Let m be the marginal utility of one unit of a firm's flows, over its
trend. Values v jump when consumption does, but u = m v does not, so u is what is integrated:

    -du/dt = m (flow(u / m; p) - r u / m),   r = ρ + growth_weight × g,

from the final steady state's values. The flow is that of the stationary game at the date's prices
p. Each date's p, ln m and g are solved for, given the masses there, before moving on.

Forward: the Kolmogorov forward equation dμ/dt = Q(t)'μ, under the rates that the backward pass
chose. A scaled model has a second row of masses, shares of Home's productivity, which is detrended.

Both are stiff, and both use the linearly implicit two-stage Rosenbrock method of `Rosenbrock`. It
is of second order with any fixed Jacobian (a W-method), so a few factorizations serve all dates.

N is the number of nodes, S of states and K of events. A date at which parameters change has two
nodes, with a span of zero between them. A node's `variables` are the transformed unknowns of
`steady.py`, then ln m, and then g if it moves r.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from analytic.declared.now import Now, rates_of
from analytic.declared.system import System
from analytic.ladders.chain import forward_solver
from analytic.ladders.game import Game
from analytic.ladders.ladder import HOME, NOBODY, Floats, forward_drift
from analytic.solvers.resizing import masses_after, value_factor
from analytic.solvers.roots import Root, find_root
from analytic.solvers.steady import SteadyState

Solver = Callable[[Floats], Floats]
"""Applies (I/h - J)⁻¹, for a step of h years and a rough Jacobian J of the `Derivative`."""
Derivative = Callable[[Floats], Floats]
"""From a state to its change per year, in the direction in which time is stepped."""


class Rosenbrock:
    """One step of dy/dt = f(t, y), by ROS2 with γ = 1 (Verwer et al. 1999).

        (I - hJ) k₁ = f(t, y)
        (I - hJ) k₂ = f(t + h, y + h k₁) - 2 k₁
        y(t + h) = y + h (3 k₁ + k₂) / 2

    The first stage is taken at once. `finish` takes the second, and may be called for many trial
    prices at the step's other end.

    Parameters
    ----------
    state : y.
    derivative : f at the step's start.
    solve : applies (I/h - J)⁻¹.
    years : h.
    """

    def __init__(self, state: Floats, derivative: Derivative, solve: Solver, years: float) -> None:
        self._state, self._solve, self._years = state, solve, years
        self._first = solve(derivative(state)) / years

    def finish(self, derivative: Derivative) -> Floats:
        """The state at the step's other end, given the derivative there."""
        ahead = self._state + self._years * self._first
        second = self._solve(derivative(ahead) - 2 * self._first) / self._years
        return self._state + self._years * (1.5 * self._first + 0.5 * second)


class Factorizations:
    """Each step's `Solver`, linearized at the `final` steady state and kept between grids.

    `backward(system, years)` is for values, and `forward(system, years, weighted)` for masses. A
    grid has few distinct spans, and callers round them so that equal ones share a factorization.
    """

    def __init__(self, final: SteadyState) -> None:
        self._final = final
        self.backward = lru_cache(maxsize=24)(self._backward)
        self.forward = lru_cache(maxsize=48)(self._forward)
        self._game = lru_cache(maxsize=4)(self._game_at_final_prices)

    def _game_at_final_prices(self, system: System) -> Game:
        return system.game(system.prices_at(self._final.variables))

    def _backward(self, system: System, years: float) -> Solver:
        weight = np.exp(self._final.system.log_marginal_utility(self._final.now))
        return _value_solver(system, self._game(system), self._final.now, weight, years)

    def _forward(self, system: System, years: float, weighted: bool) -> Solver:
        now = self._final.now
        return _mass_solver(system, self._game(system).rates(now.values), now, years, weighted)


def _value_solver(system: System, game: Game, now: Now, weight: Floats, years: float) -> Solver:
    """For a step back in weighted values, linearized at `now`."""
    solve = game.newton_solver(now.values, system.discount_rate(now.growth) + 1 / years)
    return lambda derivative: weight * solve(derivative / weight)


def _mass_solver(system: System, rates: Floats, final: Now, years: float, weighted: bool) -> Solver:
    """For a step forward in lines or, if `weighted`, in detrended productivity."""
    decay = 1 / years + weighted * final.growth
    return forward_solver(system.ladder, rates, decay, HOME if weighted else NOBODY)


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

    `log_weight` is ln m, with one entry or one for each country. `growth` is that of the trend,
    and is empty where it does not move the discount rate.
    """

    system: System
    prices: Floats
    log_weight: Floats
    growth: Floats

    @cached_property
    def game(self) -> Game:
        """The R&D game at these prices."""
        return self.system.game(self.prices)

    def value_derivative(self, weighted: Floats) -> Floats:
        """-du/dt, for (S, 2) values weighted by marginal utility."""
        weight = np.exp(self.log_weight)
        rate = self.system.discount_rate(self.growth.sum())
        return weight * self.game.residual(weighted / weight, rate)

    def toward(self, other: "Point", share: float) -> "Point":
        """The point that lies `share` of the way to another."""
        return Point(
            self.system,
            self.prices + share * (other.prices - self.prices),
            self.log_weight + share * (other.log_weight - self.log_weight),
            self.growth + share * (other.growth - self.growth),
        )


@dataclass(frozen=True, eq=False)
class Node:
    """One date as the backward pass leaves it.

    Attributes
    ----------
    variables : the transformed unknowns, ln m and perhaps g.
    point : the same, as firms see them.
    weighted : (S, 2) u, the values times marginal utility.
    now : the economy, as the model's own methods see it.
    held : the point that was held over the following step, if prices are held.
    solved : False if the node only has a neighbor's prices, so that its conditions need not hold.
    """

    variables: Floats
    point: Point
    weighted: Floats
    now: Now
    held: Point | None = None
    solved: bool = True


class Passes:
    """The two passes on one grid.

    Parameters
    ----------
    times : (N,) in years; a date at which parameters change comes twice.
    systems : the model in force at each node.
    final : the steady state at which the path ends.
    factorizations : linear solvers around `final`.
    method : how steps are taken.

    Attributes
    ----------
    spans : (N,) years to the next node; 0 at a change and at the last node.
    final_variables : a node's variables in the final steady state.
    """

    def __init__(
        self,
        times: Floats,
        systems: Sequence[System],
        final: SteadyState,
        factorizations: Factorizations,
        method: Method,
    ) -> None:
        self.spans = np.append(np.diff(times), 0.0)
        self.final = final
        self._systems = systems
        self._factorizations = factorizations
        self._hold = method.hold
        self._refresh = method.refresh
        self._jacobians: dict[int, Floats] = {}  # Broyden's, by node, kept between passes.
        system, unknowns = final.system, len(final.system.model.unknowns)
        log_weight = system.log_marginal_utility(final.now)
        growth = [final.now.growth] if any(one.growth_weight for one in systems) else []
        # Where ln m and g begin among a node's variables.
        self._cuts = (unknowns, unknowns + len(log_weight))
        self.final_variables = np.concatenate([final.variables[:unknowns], log_weight, growth])
        self._last_values = final.now.values * np.exp(log_weight)

    def _point(self, node: int, variables: Floats) -> Point:
        system, (first, second) = self._systems[node], self._cuts
        return Point(
            system, system.prices_at(variables), variables[first:second], variables[second:]
        )

    def _node(
        self,
        variables: Floats,
        point: Point,
        weighted: Floats,
        masses: Floats,
        held: Point | None = None,
    ) -> Node:
        values = weighted / np.exp(point.log_weight)
        now = point.system.now(point.prices, masses, values, game=point.game)
        return Node(variables, point, weighted, now, held)

    def residuals(self, node: Node, now: Now) -> Floats:
        """One for each variable: the model's conditions, then `now`'s ln m and g less `node`'s."""
        point, system = node.point, node.point.system
        return np.concatenate(
            [
                system.residuals(now, node.variables),
                system.log_marginal_utility(now) - point.log_weight,
                now.growth - point.growth if len(point.growth) else [],
            ]
        )

    # The linear model of `feedback.py` is built from the next three methods.

    def at_rest(self, variables: Floats) -> Node:
        """The last node if variables near the final ones held for good, to first order."""
        point = self._point(-1, variables)
        solve = self._factorizations.backward(self._systems[-1], np.inf)
        weighted = self._last_values + solve(point.value_derivative(self._last_values))
        return self._node(variables, point, weighted, self.final.masses)

    def drift(self, now: Now) -> Floats:
        """The yearly change in the final masses under a date's rates, flattened."""
        rows = enumerate(self.final.masses)
        return np.concatenate(
            [self._mass_derivative(-1, rates_of(now), row > 0)(m) for row, m in rows]
        )

    def implicit_step(self, inflow: Floats, span: float) -> Floats:
        """(I/span - Q')⁻¹ inflow: the flattened masses that a backward Euler step leaves."""
        rows = enumerate(inflow.reshape(self.final.masses.shape))
        solver = partial(self._factorizations.forward, self._systems[-1], round(span, 9))
        return np.concatenate([solver(row > 0)(part) for row, part in rows])

    def backward(self, masses: Floats, guesses: Floats, tolerance: float) -> list[Node] | None:
        """Step values back from the final steady state, and clear the markets at each node.

        Parameters
        ----------
        masses : (N, 1 or 2, S) taken as given.
        guesses : (N, variables) usually those of the last pass.
        tolerance : the largest residual at a node.

        Returns
        -------
        The nodes from first to last; None if some date's prices are not found.
        """
        nodes: list[Node] = []
        later = None
        for index in reversed(range(len(masses))):
            later = self._step_back(index, later, masses[index], guesses, tolerance)
            if later is None:
                return None
            nodes.append(later)
        nodes.reverse()
        for index, node in enumerate(nodes[:-1]):
            if not node.solved:  # Just before a change, prices are those of the last step.
                last = nodes[index - 1]
                filled = self._node(last.variables, last.point, node.weighted, masses[index])
                nodes[index] = replace(filled, solved=False)
        return nodes

    def _step_back(
        self, index: int, later: Node | None, masses: Floats, guesses: Floats, tolerance: float
    ) -> Node | None:
        """The node before `later`. Its values depend on its prices, so both are found at once."""
        span = self.spans[index]
        weighted = self._last_values if later is None else later.weighted
        if later is not None and span == 0:  # The parameters change here.
            weighted = weighted * value_factor(self._systems[index], later.point.system, masses)
        if self._hold and span == 0:  # No step follows, so there are no prices to hold.
            point = self._point(index, self.final_variables)
            resting = self._node(self.final_variables, point, weighted, masses)
            return replace(resting, held=point if later is None else None, solved=False)

        arrive = self._stepper(index, later) if later is not None and span > 0 else None

        def equations(variables: Floats) -> tuple[Floats, Node]:
            point = self._point(index, variables)
            values, held = (weighted, None) if arrive is None else arrive(point)
            node = self._node(variables, point, values, masses, held)
            return self.residuals(node, node.now), node

        # The guess is off here by about as much as it was one node later.
        guess = guesses[index]
        if later is not None and later.solved and span > 0:
            guess = guess + later.variables - guesses[index + 1]
        root = self._search(index, equations, guess, tolerance)
        if not root.error <= tolerance and later is not None:
            root = find_root(equations, later.variables, tolerance)
        return root.found if root.error <= max(tolerance, 1e-8) else None

    def _search(
        self,
        index: int,
        equations: Callable[[Floats], tuple[Floats, Node]],
        guess: Floats,
        tolerance: float,
    ) -> Root[Node]:
        """Broyden's method, from this node's last Jacobian or else from the next node's."""
        jacobian = self._jacobians.get(index, self._jacobians.get(index + 1))
        root = find_root(equations, guess, tolerance, jacobian)
        if root.jacobian is not None:
            self._jacobians[index] = root.jacobian
        return root

    def _stepper(self, index: int, later: Node) -> Callable[[Point], tuple[Floats, Point | None]]:
        """How values at a node, and the point held after it, follow from the node's own point."""
        span = self.spans[index]
        if self._refresh:
            weight = np.exp(later.point.log_weight)
            solve = _value_solver(self._systems[index], later.point.game, later.now, weight, span)
        else:
            solve = self._factorizations.backward(self._systems[index], round(span, 9))
        if not self._hold:
            step = Rosenbrock(later.weighted, later.point.value_derivative, solve, span)
            return lambda point: (step.finish(point.value_derivative), None)

        def arrive(point: Point) -> tuple[Floats, Point]:
            # This step's middle lies between the node and the next step's middle.
            share = span / (2 * span + self.spans[index + 1])
            held = point if later.held is None else point.toward(later.held, share)
            step = Rosenbrock(later.weighted, held.value_derivative, solve, span)
            return step.finish(held.value_derivative), held

        return arrive

    def forward(self, start: Floats, rates: Floats) -> Floats:
        """Step the masses forward.

        Parameters
        ----------
        start : (1 or 2, S) shares of lines and, in a scaled model, of Home's productivity.
        rates : (N, S, K) each event's rate per year.

        Returns
        -------
        (N, 1 or 2, S) the masses at each node.
        """
        masses = np.empty((len(rates), *start.shape))
        masses[0] = start
        for index, span in enumerate(self.spans[:-1]):
            if span == 0:
                before, after = self._systems[index : index + 2]
                masses[index + 1] = masses_after(before, after, masses[index])
            else:
                masses[index + 1] = [
                    self._step_forward(index, mass, rates, weighted=row > 0)
                    for row, mass in enumerate(masses[index])
                ]
        return as_shares(masses)

    def _step_forward(self, index: int, mass: Floats, rates: Floats, weighted: bool) -> Floats:
        span = self.spans[index]
        system = self._systems[index]
        if self._refresh:
            solve = _mass_solver(system, rates[index], self.final.now, span, weighted)
        else:
            solve = self._factorizations.forward(system, round(span, 9), weighted)
        step = Rosenbrock(mass, self._mass_derivative(index, rates[index], weighted), solve, span)
        return step.finish(self._mass_derivative(index + 1, rates[index + 1], weighted))

    def _mass_derivative(self, index: int, rates: Floats, weighted: bool) -> Derivative:
        """The forward equation of lines or, if `weighted`, of shares of productivity."""
        ladder = self._systems[index].ladder
        if not weighted:
            return lambda lines: forward_drift(ladder, lines, rates)

        def detrended(shares: Floats) -> Floats:
            drift = forward_drift(ladder, shares, rates, weighted_by=HOME)
            return drift - shares * drift.sum() / shares.sum()

        return detrended


def as_shares(masses: Floats) -> Floats:
    """Masses that sum to one over states. Empty states can undershoot by the method's error."""
    masses = np.maximum(masses, 0)
    return masses / masses.sum(axis=-1, keepdims=True)
