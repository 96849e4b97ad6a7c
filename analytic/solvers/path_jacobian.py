"""The Jacobian of a transition's residuals in its whole path of prices.

This is the sequence-space Jacobian of Auclert, Bardóczy, Rognlie and Straub (2021). For small
changes x in a date's variables, u in weighted values and μ in the masses,

    -du/dt = A u + B x,    dμ/dt = Q'μ + C u + D x,    residuals = H u + E μ + G x.

Their algorithm needs even steps, and derivatives of the conditions in every state, which a user's
Python does not supply. So the model is first reduced. A few prices can move u and μ in only a few
directions: those of (I/h - A)⁻¹B and the like, for horizons h from months to centuries (a rational
Krylov space). Finite differences along these directions give all eight matrices, with a few dozen
rows however many states there are.

The time steps of `time_stepping.py` then link each date to its two neighbors alone. That block
tridiagonal system is solved by one sweep each way, in a time that is linear in the number of dates.
A stock is one of the x, and its residual above is its rate of change (see `stocks.py`).

The reduction changes how fast the search converges, and never what it converges to.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats, Integers
from analytic.solvers.time_stepping import (
    Passes,
    Point,
    Solver,
    Trial,
    mass_derivative,
    mass_solver,
    rosenbrock,
)

_HORIZONS = 0.25 * 4.0 ** np.arange(7)  # In years. The default grids have steps of these lengths.
_NEGLIGIBLE = 2e-3  # A direction is dropped if it holds less than this share of a response.
_MOST_DIRECTIONS = 40
_MOST_INFLOWS = 10
_STEP = 1e-6
_ANCHORS = 12  # Dates at which a path's derivatives in values and masses are measured.
_MOST_PIVOTS = 12
_NEARLY_SINGULAR = 0.05

_Solvers = Callable[[float], Solver]  # For each length of step.


class _Basis:
    """The few directions that span some responses, orthonormal once multiplied by `scale`.

    They are the responses' principal components, with the largest last.
    """

    def __init__(self, responses: Sequence[Floats], scale: Floats) -> None:
        rows = np.nan_to_num([(one * scale).ravel() for one in responses], posinf=0, neginf=0)
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        rows /= np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)  # Rounding errors stay small.
        squares, mixes = np.linalg.eigh(rows @ rows.T)
        kept = np.flatnonzero(squares > _NEGLIGIBLE**2)[-_MOST_DIRECTIONS:]
        principal = (mixes[:, kept] / np.sqrt(squares[kept])).T @ rows
        self.directions = principal.reshape(len(kept), *scale.shape) / scale
        self._projection = principal * scale.ravel()

    def coordinates(self, change: Floats) -> Floats:
        """A change in every state, as a mix of the directions."""
        return self._projection @ change.ravel()


class _Date:
    """One node's equations, as functions of changes in its values, masses and variables."""

    def __init__(
        self, passes: Passes, node: int, variables: Floats, weighted: Floats, masses: Floats
    ) -> None:
        self._point_at = partial(passes.point, node)
        # At a corner, the derivative that matters is that of leaving it.
        self._variables = np.where(passes.has_corner, variables.clip(0), variables)
        self.point = self._point_at(self._variables)
        self.weighted = weighted
        self.masses = masses
        self._base = self._equations(self.point, self._variables, weighted, masses)
        steps = _STEP * np.eye(len(variables))
        self.by_variables = [self._derivative(_STEP, step, 0, 0) for step in steps]

    @staticmethod
    def _equations(
        point: Point, variables: Floats, weighted: Floats, masses: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """-du/dt, dμ/dt and the residuals."""
        rates, slope = point.respond(weighted)
        residuals = point.residuals(point.now(weighted, masses, rates), variables)
        return slope, mass_derivative(point.system.ladder, rates, masses), residuals

    def _derivative(
        self, step: float, variables: Floats | None, values: Floats | float, masses: Floats | float
    ) -> list[Floats]:
        moved = self._variables if variables is None else self._variables + variables
        point = self.point if variables is None else self._point_at(moved)
        after = self._equations(point, moved, self.weighted + values, self.masses + masses)
        return [(new - old) / step for new, old in zip(after, self._base, strict=True)]

    def by_values(self, direction: Floats) -> list[Floats]:
        """The three equations' derivatives along an (S, 2) direction."""
        step = _STEP * (np.abs(self.weighted).max() or 1.0) / (np.abs(direction).max() or 1.0)
        return self._derivative(step, None, step * direction, 0)

    def by_masses(self, direction: Floats) -> list[Floats]:
        """Likewise along a (1 or 2, S) direction."""
        step = _STEP / np.abs(direction).sum()
        return self._derivative(step, None, 0, step * direction)

    def value_solver(self, years: float) -> Solver:
        """For a step back in values, linearized at this date."""
        return self.point.value_solver(self.weighted, years)

    def mass_solver(self, growth: float | None, years: float) -> Solver:
        """For a step forward in the masses, under this date's rates."""
        rates, _ = self.point.respond(self.weighted)
        return mass_solver(self.point.system.ladder, rates, growth, years)

    def value_responses(self, solver: _Solvers) -> list[Floats]:
        """How values move if a variable changes for an instant, or for each of the horizons."""
        flows = [slope for slope, _, _ in self.by_variables]
        return flows + [solver(years)(flow) for years in _HORIZONS for flow in flows]

    def mass_responses(self, inflows: Sequence[Floats], solver: _Solvers) -> list[Floats]:
        """Likewise how the masses move, under each of these inflows. They still sum to one."""
        responses = [*inflows, *(solver(years)(flow) for years in _HORIZONS for flow in inflows)]
        return [one - self.masses * one.sum(axis=1, keepdims=True) for one in responses]

    def inflows(self, value_responses: Sequence[Floats]) -> list[Floats]:
        """The changes in dμ/dt that the variables bring about, directly or through values."""
        ladder = self.point.system.ladder
        size = _STEP * (np.abs(self.weighted).max() or 1.0)
        inflows = [drift for _, drift, _ in self.by_variables]
        for response in value_responses:
            step = size / (np.abs(response).max() or 1.0)
            rates, _ = self.point.respond(self.weighted + step * response)
            inflows.append((mass_derivative(ladder, rates, self.masses) - self._base[1]) / step)
        return inflows


class ReducedModel(NamedTuple):
    """The linearized equations, in reduced coordinates.

    Attributes
    ----------
    values, masses : how many coordinates u and μ have.
    matrices : one for all nodes, or one for each. It is [[A, 0, B], [C, Q', D], [H, E, G]].
    """

    values: int
    masses: int
    matrices: Sequence[Floats]

    def settling_roots(self, stocks: Integers) -> NDArray[np.complex128]:
        """The eigenvalues, per year, of the masses and stocks, if values and prices keep up.

        `stocks` are their columns among the variables. What settles has a negative real part.
        """
        matrix = self.matrices[-1]
        slow = np.zeros(len(matrix), bool)
        slow[self.values : self.values + self.masses] = True
        slow[self.values + self.masses + stocks] = True
        followers = np.linalg.pinv(matrix[~slow][:, ~slow]) @ matrix[~slow][:, slow]
        roots = np.linalg.eigvals(matrix[slow][:, slow] - matrix[slow][:, ~slow] @ followers)
        return roots.astype(complex)

    def barely_determined(self, prices: Integers) -> int | None:
        """Which of these variables a date's conditions hardly pin down, at given u and μ, if any.

        It is the largest part of a nearly null direction of G, whose rows are scaled to length one.
        """
        rows = self.values + self.masses + prices
        slopes = self.matrices[-1][np.ix_(rows, rows)]
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        _, singular, directions = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1))
        if singular.min(initial=1) > _NEARLY_SINGULAR:
            return None
        return int(prices[np.abs(directions[-1]).argmax()])


class _Reduction:
    """The directions in which values and masses respond at some dates, given their solvers."""

    def __init__(
        self,
        dates: Sequence[_Date],
        value_solvers: Sequence[_Solvers],
        mass_solvers: Sequence[_Solvers],
    ) -> None:
        # States count by the time that lines spend in them. Under this weighting a Markov chain
        # contracts, so its projection is stable too.
        longest = _HORIZONS[-1]
        even = np.ones_like(dates[0].masses)
        visits = np.abs(mass_solvers[-1](longest)(even))
        visits = visits / visits.sum(axis=1, keepdims=True) + 1e-12
        weight = np.sqrt(visits + sum(date.masses for date in dates))
        values = list(map(_Date.value_responses, dates, value_solvers))
        by_firm = np.column_stack([weight[0], weight[0]])
        self._values = _Basis([one for responses in values for one in responses], by_firm)
        masses: list[Floats] = []
        for date, responses, solver in zip(dates, values, mass_solvers, strict=True):
            inflows = _Basis(date.inflows(responses), 1 / weight).directions[-_MOST_INFLOWS:]
            masses += date.mass_responses(list(inflows) or [0 * even], solver)
        self._masses = _Basis(masses, 1 / weight)
        self.sizes = len(self._values.directions), len(self._masses.directions)

    def state_columns(self, date: _Date, solver: _Solvers) -> Floats:
        """The columns of a date's matrix that belong to u and μ, given its solver for values."""
        columns = [date.by_values(direction) for direction in self._values.directions]
        columns += [date.by_masses(direction) for direction in self._masses.directions]
        matrix = self._projected(columns, len(date.by_variables))
        # Steep R&D makes A huge in states where gains vanish, and its projection unstable. So A is
        # recovered from the projection of (I/h - A)⁻¹, which stays small.
        years, size = _HORIZONS[2], self.sizes[0]
        solve = solver(years)
        resolvent = [self._values.coordinates(solve(one)) for one in self._values.directions]
        if size:
            matrix[:size, :size] = np.eye(size) / years - np.linalg.inv(resolvent).T
        return matrix

    def variable_columns(self, date: _Date) -> Floats:
        """Those that belong to x."""
        return self._projected(date.by_variables, len(date.by_variables))

    def _projected(self, columns: Sequence[Sequence[Floats]], variables: int) -> Floats:
        matrix = np.empty((sum(self.sizes) + variables, len(columns)))
        for index, (slope, drift, residuals) in enumerate(columns):
            parts = self._values.coordinates(slope), self._masses.coordinates(drift), residuals
            matrix[:, index] = np.concatenate(parts)
        return np.nan_to_num(matrix, posinf=0, neginf=0)


def reduced_at_rest(passes: Passes) -> ReducedModel:
    """The model linearized at the final steady state, which serves most transitions."""
    ending, system = passes.ending, passes.systems[-1]
    date = _Date(passes, -1, passes.final_variables, ending.weighted, ending.state.masses)
    solver = partial(ending.value_solver, system)
    reduction = _Reduction([date], [solver], [partial(ending.mass_solver, system)])
    matrix = np.hstack([reduction.state_columns(date, solver), reduction.variable_columns(date)])
    return ReducedModel(*reduction.sizes, [matrix])


def reduced_along(passes: Passes, trial: Trial) -> ReducedModel:
    """The model linearized along a trial path, for one that strays far from its steady state.

    Derivatives in the variables are measured at every node, since conditions may have kinks. The
    many in values and masses are measured at a few nodes, and interpolated between them.
    """
    count = len(trial.variables)
    by_node = zip(trial.variables, trial.weighted, trial.masses, strict=True)
    dates = [_Date(passes, node, *state) for node, state in enumerate(by_node)]
    # Anchors are evenly spaced in the distance that the path has covered.
    moves = np.abs(np.diff(trial.masses, axis=0)).sum(axis=(1, 2))
    moves += np.abs(np.diff(trial.weighted, axis=0)).mean(axis=(1, 2)) / (
        np.abs(trial.weighted).mean() or 1.0
    )
    covered = np.concatenate([[0], np.cumsum(moves + 1e-9)])
    anchors = np.unique(
        np.searchsorted(covered, np.linspace(0, covered[-1], _ANCHORS)).clip(max=count - 1)
    )
    spanning = [dates[node] for node in anchors[[0, len(anchors) // 2, -1]]]
    reduction = _Reduction(
        spanning,
        [cache(date.value_solver) for date in spanning],
        [cache(partial(date.mass_solver, passes.ending.detrending)) for date in spanning],
    )
    measured = np.array(
        [reduction.state_columns(dates[node], dates[node].value_solver) for node in anchors]
    )
    shares = np.array([np.interp(covered, covered[anchors], one) for one in np.eye(len(anchors))])
    matrices = [
        np.hstack([np.tensordot(share, measured, 1), reduction.variable_columns(date)])
        for share, date in zip(shares.T, dates, strict=True)
    ]
    return ReducedModel(*reduction.sizes, matrices)


class PathJacobian:
    """A reduced model on one grid, as the block tridiagonal system

        lower[t] z[t - 1] + diagonal[t] z[t] + upper[t] z[t + 1] = right[t].

    z stacks the changes in u, μ and x and, if prices are held, in the held x. Its rows are the step
    back in u, the step forward in μ, the conditions, and the definition of the held x.
    """

    def __init__(self, passes: Passes, model: ReducedModel) -> None:
        self._passes = passes
        self._model = model
        variables = len(passes.final_variables)
        ends = np.cumsum([0, model.values, model.masses, variables, variables * passes.method.hold])
        self._u, self._mu, self._x, self._held = map(slice, ends[:-1], ends[1:])
        self._size = int(ends[-1])
        count = len(passes.spans)
        self._inverse = np.empty((count, self._size, self._size))  # Of each pivot block.
        blocks = [self._blocks(0)]
        for node in range(1, count):
            # With one matrix for all dates, the blocks repeat for as long as the spans do.
            spans = passes.spans[node - 2 : node + 2]
            repeats = len(model.matrices) == 1 and len(spans) == 4 and (spans == spans[0]).all()
            blocks.append(blocks[-1] if repeats else self._blocks(node))
        self._lower, self._diagonal, self._upper = zip(*blocks, strict=True)
        self._at_corner: NDArray[np.bool_] | None = None

    def _matrix(self, node: int) -> Floats:
        return self._model.matrices[node if len(self._model.matrices) > 1 else 0]

    def _blocks(self, node: int) -> tuple[Floats, Floats, Floats]:
        """A node's lower, diagonal and upper block."""
        passes, u, mu, x, held = self._passes, self._u, self._mu, self._x, self._held
        lower, diagonal, upper = np.zeros((3, self._size, self._size))
        np.fill_diagonal(diagonal, 1)
        is_last = node == len(passes.spans) - 1
        rows = np.arange(x.start, x.stop)
        free, copied = rows[passes.is_free[node]], rows[~passes.is_free[node]]
        diagonal[free, : x.stop] = self._matrix(node)[free]
        if not is_last:
            lower[copied, copied] = -1
        if len(stocks := rows[passes.laws.columns]):
            laws = passes.laws
            diagonal[stocks] *= -laws.of_own_rate[node, :, None]
            diagonal[stocks, stocks] += laws.of_change[node]
            if node > 0:
                earlier_rates = self._matrix(node - 1)[stocks]
                lower[stocks, : x.stop] = -laws.of_earlier_rate[node, :, None] * earlier_rates
                lower[stocks, stocks] -= laws.of_change[node]
        if not is_last:
            from_later, from_own = self._step(u, node + 1, node, passes.spans[node])
            upper[u, u] = -from_later[:, u]
            if passes.method.hold:
                diagonal[u, held] = -from_later[:, x] - from_own[:, x]
                share = passes.held_share(node)
                np.fill_diagonal(diagonal[held, x], share - 1)
                np.fill_diagonal(upper[held, held], -share)
            else:
                upper[u, x] = -from_later[:, x]
                diagonal[u, x] = -from_own[:, x]
        if node > 0:
            from_earlier, from_own = self._step(mu, node - 1, node, passes.spans[node - 1])
            lower[mu, : x.stop] = -from_earlier
            diagonal[mu, : x.stop] -= from_own
        return lower, diagonal, upper

    def _step(self, part: slice, origin: int, node: int, span: float) -> tuple[Floats, Floats]:
        """How a part of z at a node depends on (u, μ, x) where its step began, and at the node."""
        first, second = self._matrix(origin)[part], self._matrix(node)[part].copy()
        rows, width = first.shape
        state = np.zeros((rows, 2 * width))
        np.fill_diagonal(state[:, part], 1)
        if span > 0 and rows:
            own = second[:, part].copy()
            second[:, part] = 0
            forcing = np.hstack([np.zeros_like(second), second])
            slope = np.hstack([first, np.zeros_like(first)])
            solve = np.linalg.inv(np.eye(rows) / span - first[:, part]).dot
            state = rosenbrock(state, slope, lambda ahead: own @ ahead + forcing, solve, span)
        return state[:, :width], state[:, width:]

    def _factorize(self, at_corner: NDArray[np.bool_]) -> None:
        """Eliminate from the last node back. An unknown at its corner has that for its equation."""
        count = len(at_corner)
        if self._at_corner is not None:  # What follows the last change in the corners still holds.
            count = 1 + np.flatnonzero((at_corner != self._at_corner).any(axis=1)).max(initial=-1)
        self._at_corner = None
        for node in reversed(range(count)):
            pivot = self._diagonal[node].copy()
            if node + 1 < len(at_corner):
                pivot -= self._upper[node] @ self._inverse[node + 1] @ self._lower[node + 1]
            for row in self._x.start + np.flatnonzero(at_corner[node]):
                pivot[row] = np.arange(self._size) == row
            self._inverse[node] = np.linalg.inv(pivot)
        self._at_corner = at_corner

    def _sweep(self, right: Floats) -> Floats:
        """z by node, given (N, P) right sides of the conditions."""
        z = np.zeros((len(right), self._size))
        z[:, self._x] = right
        z[-1] = self._inverse[-1] @ z[-1]
        for node in reversed(range(len(z) - 1)):
            z[node] = self._inverse[node] @ (z[node] - self._upper[node] @ z[node + 1])
        for node in range(1, len(z)):
            z[node] -= self._inverse[node] @ (self._lower[node] @ z[node - 1])
        return z

    def newton_step(self, trial: Trial) -> Floats:
        """(N, P) the change in the variables that would remove a trial's residuals.

        With corners that is a linear complementarity problem, solved by active sets: guess which
        unknowns rest at their corners, solve, and move those whose level or slack has the wrong
        sign. A variable is its level if positive and its slack if negative, as in `Unknown`.
        """
        may_rest = self._passes.has_corner & self._passes.is_free
        slack = np.where(may_rest, trial.variables.clip(max=0), 0)
        level, conditions = trial.variables - slack, trial.residuals + slack
        at_corner = slack < 0
        for _ in range(_MOST_PIVOTS):
            self._factorize(at_corner)
            z = self._sweep(-np.where(at_corner, level, conditions))
            new_slack = conditions.copy()
            for node in np.flatnonzero(at_corner.any(axis=1)):
                new_slack[node] += self._diagonal[node][self._x] @ z[node]
            target = np.where(at_corner, new_slack, level + z[:, self._x])
            assumed, at_corner = at_corner, may_rest & (target < 0)
            if np.array_equal(assumed, at_corner):
                break
        return (target - trial.variables) * self._passes.is_free
