"""Transitions of the markups model (appendix B.3), on a grid that widens with time.

With c = C/Y and log utility, u = v/c obeys the stationary HJB equation with flows divided by c, so
the path of c is the only unknown. Values go backward and the distribution forward by a two-stage
Rosenbrock method. It is of second order with any fixed Jacobian, so a few factorizations serve all.
"""

from collections.abc import Callable
from dataclasses import astuple
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from analytic.core.errors import require_convergence
from analytic.equilibrium.driver import checked_transition, refuse_huge_grid, widening_grid
from analytic.equilibrium.transition import Schedule, Transition
from analytic.ladders.chain import generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import HOME, Floats
from analytic.ladders.linear_systems import SparsePattern
from analytic.models.markups.equilibrium import build_game, build_table
from analytic.models.markups.parameters import Markups

TOLERANCE = 1e-7
_MAX_CELLS = 3_000_000
_game_of = lru_cache(maxsize=16)(build_game)
_balanced = lru_cache(maxsize=4)(Markups.solve)
Solver = Callable[[Floats], Floats]
Factorize = Callable[[Markups, Markups, float], tuple[Solver, Solver]]


def transition(
    before: Markups, schedule: Schedule, *, start: Any = None, step: float | None = None
) -> Transition:
    """The path from `start`, by default the balanced growth path under `before`."""
    solver = partial(_path, lru_cache(maxsize=24)(_factorize))
    mirror = np.asarray(_game_of(before)[0].mirror)
    return checked_transition(_stationary(before), mirror, solver, schedule, start, step)


def _rosenbrock(
    state: Floats,
    slope: Callable[[Floats, int], Floats],
    solve: Solver,
    years: float,
    ends: tuple[int, int],
) -> Floats:
    """One step between two nodes. `solve` inverts I/years less the slope's rough Jacobian."""
    first = solve(slope(state, ends[0])) / years
    second = solve(slope(state + years * first, ends[1]) - 2 * first) / years
    return state + years * (1.5 * first + 0.5 * second)


def _factorize(final: Markups, parameters: Markups, years: float) -> tuple[Solver, Solver]:
    """The backward and the forward solver of one step, linearized at the final values."""
    game, values = _game_of(parameters)[0], _balanced(final).values
    flows = generator(game.ladder, game.rates(values)).T
    matrix = sparse.coo_array(sparse.eye_array(game.ladder.size) / years - flows)
    forward = SparsePattern(matrix.row, matrix.col).factorize(matrix.data)
    return game.newton_solver(values, parameters.discount_rate + 1 / years), forward


class _Sweeps:
    """The backward and forward passes on one grid."""

    def __init__(self, schedule: Schedule, step: float, years: float, factorize: Factorize) -> None:
        self.final, self.factorize = _balanced(schedule[-1][1]), factorize
        self.times, regimes = widening_grid([date for date, _ in schedule], step, years)
        refuse_huge_grid(len(self.times), self.final.ladder.size, _MAX_CELLS)
        built = [_game_of(parameters) for _, parameters in schedule]
        self.parameters = [schedule[regime][1] for regime in regimes]
        self.games = [built[regime][0] for regime in regimes]
        self.markets = [built[regime][1] for regime in regimes]
        self.spans = np.diff(self.times)

    def _solver(self, node: int) -> tuple[Solver, Solver]:
        years = round(float(self.spans[node]), 9)
        return self.factorize(self.parameters[-1], self.parameters[node], years)

    def rates(self, share: Floats, final_share: float) -> Floats:
        """(N, S, K) event rates, given consumption's share of output at each node."""

        def values(u: Floats, node: int) -> Floats:
            return share[node] * np.column_stack([u, u[self.games[node].mirror]])

        def slope(u: Floats, node: int) -> Floats:
            rho = self.parameters[node].discount_rate
            return self.games[node].residual(values(u, node), rho)[:, HOME] / share[node]

        u = self.final.values[:, HOME] / final_share
        rates = np.empty((len(share), *self.final.table.rates.shape))
        for node in reversed(range(len(share))):
            if node < len(self.spans) and self.spans[node] > 0:
                u = _rosenbrock(u, slope, self._solver(node)[0], self.spans[node], (node + 1, node))
            rates[node] = self.games[node].rates(values(u, node))
        return rates

    def distributions(self, rates: Floats, start: Floats) -> Floats:
        """(N, S) shares of lines."""
        target = self.final.ladder.target.ravel()

        def slope(lines: Floats, node: int) -> Floats:
            inflow = np.bincount(target, (lines[:, None] * rates[node]).ravel(), len(lines))
            return inflow - lines * leaving[node]

        path, leaving = [start], rates.sum(axis=2)
        for node, years in enumerate(self.spans):
            lines = path[-1]
            if years > 0:
                lines = _rosenbrock(lines, slope, self._solver(node)[1], years, (node, node + 1))
            path.append(lines)
        masses = np.maximum(path, 0)  # Empty states can undershoot by the method's error.
        return masses / masses.sum(axis=1, keepdims=True)


def _table(parameters: Markups, rates: Floats, distribution: Floats) -> EventTable:
    return build_table(parameters, *_game_of(parameters), rates, distribution)


def _stationary(parameters: Markups) -> Transition:
    """The balanced growth path, as a path of one node."""
    economy = _balanced(parameters)
    lines, flows = economy.distribution, economy.table.quantities
    share = 1 - lines @ (flows["rd"] + flows["export_cost"])
    log_wage = lines @ _game_of(parameters)[1].log_real_wage
    consumption = np.full((1, 2), log_wage + np.log(share / (lines @ flows["variable_cost"])))
    arrays = (np.zeros(1), economy.table.rates[None], lines[None], consumption)
    series = {"consumption_share": np.array([share])}
    return Transition(parameters, [(0.0, parameters)], economy, *arrays, _table, {}, series=series)


def _path(
    factorize: Factorize,
    schedule: Schedule,
    start: Floats,
    step: float,
    years: float,
    rough: Transition | None,
) -> Transition:
    sweeps = _Sweeps(schedule, step, years, factorize)
    final, ladder, last = sweeps.final, sweeps.final.ladder, schedule[-1][1]
    static = {p: _table(p, final.table.rates, start).quantities for p in set(sweeps.parameters)}
    fees = np.array([static[p]["export_cost"] for p in sweeps.parameters])
    final_share = 1 - final.distribution @ (final.table.quantities["rd"] + fees[-1])
    curvature = min(last.incumbent_curvature, last.entrant_curvature)
    # R&D spending rises with c at about this elasticity, so plain iteration would overshoot.
    damping = 1 / (1 + 0.5 * curvature / (curvature - 1) * (1 - final_share) / final_share)
    share = np.full(len(sweeps.times), final_share)
    if rough is not None:
        share = np.interp(sweeps.times, rough.times, rough.series["consumption_share"])
    chosen = [ladder.event(name) for name in ("home_incumbent", "home_entrant")]
    costs = [[astuple(game.costs[ladder.names[k]]) for k in chosen] for game in sweeps.games]
    scale, power = np.moveaxis(np.array(costs)[:, None], -1, 0)
    with np.errstate(all="ignore"):
        for _ in range(100):
            rates = sweeps.rates(share, final_share)
            lines = sweeps.distributions(rates, start)
            rd = (scale * rates[:, :, chosen] ** power).sum(axis=2)
            excess = 1 - (lines * (rd + fees)).sum(axis=1) - share
            residual = float(np.abs(excess).max())
            if not residual > TOLERANCE:
                break
            share = np.maximum(share + damping * excess, share / 2)
    require_convergence("the path of consumption", residual, TOLERANCE, "Try a smaller change.")

    steps = np.einsum("ns,nsk,sk->n", lines, rates, ladder.steps[:, :, 0, HOME])
    growth = steps * np.log1p([p.step_size for p in sweeps.parameters])
    wage_share = (lines * [static[p]["variable_cost"] for p in sweeps.parameters]).sum(axis=1)
    log_wage = (lines * [market.log_real_wage for market in sweeps.markets]).sum(axis=1)
    log_output = (
        cumulative_trapezoid(growth, sweeps.times, initial=0) + log_wage - np.log(wage_share)
    )
    consumption = np.column_stack([log_output + np.log(share)] * 2)
    series = {"consumption_share": share}
    arrays = (sweeps.times, rates, lines, consumption)
    return Transition(last, schedule, final, *arrays, _table, {"residual": residual}, series=series)
