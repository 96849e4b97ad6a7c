"""The perfect-foresight transition of a declared model, by a fixed point in the path of masses.

Firms look forward and the distribution looks back, as in a mean-field game. Given a guess μ(t) of
the masses at every node, one round

1. steps the HJB equations backward from the final steady state, and clears each date's markets
   at the guessed masses (`time_stepping.py`);
2. steps the Kolmogorov forward equation from the initial masses, under the R&D that firms chose,
   which gives the implied masses T(μ);
3. takes the next guess from T(μ), preconditioned (`feedback.py`) and then mixed with earlier
   rounds by Anderson acceleration (`roots.py`).

It has converged when the conditions hold at every node under the implied masses. If it stalls, it
starts again with a sturdier `Method`. `equilibrium/driver.py` chooses the horizon and the step.

N is the number of nodes, and S of states. Masses are (N, 1 or 2, S): shares of lines and, in a
scaled model, of Home's productivity. `variables` are each node's, as in `time_stepping.py`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from analytic.declared.declaration import Declaration, declares
from analytic.declared.now import Now, mean_productivity, rates_of, with_masses
from analytic.declared.system import System
from analytic.equilibrium.driver import (
    PathSolver,
    refuse_huge_grid,
    require_symmetric,
    starting_point,
    widening_grid,
)
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import StartLike, Transition
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import PREFIXES, Floats
from analytic.solvers.feedback import Feedback
from analytic.solvers.resizing import masses_after, trend_jump
from analytic.solvers.roots import Anderson
from analytic.solvers.steady import (
    SteadyState,
    solved_economy,
    steady_state,
    warn_of_crowded_cap,
    warn_of_symptoms,
)
from analytic.solvers.time_stepping import Factorizations, Method, Node, Passes, as_shares
from tradeladder.core.errors import InputError, SolveError, require_convergence
from tradeladder.core.limits import MAX_SWEPT_CELLS
from tradeladder.core.parameters import Schedule

TOLERANCE = 1e-7
_ROUGH_TOLERANCE = 3e-6
_MOST_ROUNDS = 80
_PATIENCE = 8  # Rounds in which the residual must halve.
_REMEDY = "Try a smaller change, or a start nearer the balanced growth path."


class DeclaredPaths(PathSolver):
    """Solves one experiment's paths, on whatever grids the driver asks for.

    Parameters
    ----------
    before : the model until the change is announced.
    schedule : each date, in years, with the model in force from then on.
    start : the state at date 0, as `starting_point` reads it; None for the steady state.
    """

    def __init__(self, before: Declaration, schedule: Schedule, start: StartLike | None) -> None:
        models = dict.fromkeys([before, *(model for _, model in schedule)])
        self._systems = {model: System(model, find_mirror=True) for model in models}
        for system in self._systems.values():
            system.check_game()
        _refuse_impossible(self._systems[before], [self._systems[m] for _, m in schedule])
        self._ends: dict[Declaration, tuple[SteadyState, Economy, Factorizations]] = {}
        state, economy, _ = self._end(before)
        warn_of_symptoms(state, self._end(schedule[-1][1])[0])
        alike = len(state.system.log_marginal_utility(state.now)) == 1
        if not alike or any(system.mirror is None for system in self._systems.values()):
            # Firms look ahead, so a difference at any date breaks the symmetry at all of them.
            self._systems = {model: System(model) for model in models}
        self.at_cap = np.broadcast_to(state.system.ask("at_cap"), economy.ladder.size)
        self.crowded_cap = before.crowded_cap
        if before.scaled:  # The driver looks at lines alone.
            warn_of_crowded_cap(self._end(schedule[-1][1])[1])
        self._before, self._start = state.system, state.masses
        self._first_prices = state.system.prices_at(state.variables)
        if (point := starting_point(economy, start)) is None:
            dates = [(state.system, state.now)]
            jumps = self._trend_jumps(dates)
            self.resting = _result([(0.0, before)], economy, np.zeros(1), dates, jumps)
        else:
            require_symmetric(before, point.lines, state.system.ask("mirror"))
            self._start = as_shares(np.array([point.lines, point.quality][: len(state.masses)]))
        has_corner = any(unknown.at_least is not None for unknown in before.unknowns.values())
        # From the fastest to the sturdiest. An unknown can act like free entry without a corner.
        self._methods = [Method(has_corner), Method(has_corner, refresh=True)]
        self._methods += [] if has_corner else [Method(hold=True, refresh=True)]

    def _end(self, model: Declaration) -> tuple[SteadyState, Economy, Factorizations]:
        """A model's steady state, its economy and its linear solvers, each computed once."""
        if model not in self._ends:
            state = steady_state(model)
            self._ends[model] = state, solved_economy(state), Factorizations(state)
        return self._ends[model]

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        """See `PathSolver.solve`. A method that has failed once is not tried on later grids."""
        final, economy, factorizations = self._end(schedule[-1][1])
        times, regimes = widening_grid([date for date, _ in schedule], step, years)
        refuse_huge_grid(len(times), economy.ladder.size, MAX_SWEPT_CELLS)
        systems = [self._systems[schedule[regime][1]] for regime in regimes]
        # The first grid only starts the next one off and checks its accuracy.
        tolerance = TOLERANCE if rough is not None else _ROUGH_TOLERANCE
        with np.errstate(all="ignore"):
            passes = Passes(times, systems, final, factorizations, self._methods[0])
            start = masses_after(self._before, systems[0], self._start)
            guess = self._guess(passes, start, times, rough)
            nodes, nows, residual = self._iterate(passes, start, *guess, tolerance)
            if not residual <= tolerance and len(self._methods) > 1:
                del self._methods[0]
                return self.solve(schedule, step, years, rough)
        if residual == np.inf:
            raise SolveError(
                f"at some date of the transition no prices clear the markets. {_REMEDY}"
            )
        require_convergence("the path of prices", residual, tolerance, _REMEDY)
        variables = np.array([node.variables for node in nodes])
        dates = list(zip(systems, nows, strict=True))
        jumps = self._trend_jumps(dates)
        return _result(schedule, economy, times, dates, jumps, residual, positions=variables)

    def _trend_jumps(self, dates: Sequence[tuple[System, Now]]) -> Floats:
        """By node, the log of the trend apart from its growth: its first level and its jumps.

        The trend is Home's productivity. In a closed economy Home is only a label, so it is the
        mean productivity of both firms that is one before any change.
        """
        if not self._before.model.closed:
            return np.zeros(len(dates))
        first = dates[0][1]
        unchanged = self._before.now(self._first_prices, self._start, first.values, rates_of(first))
        systems = [self._before, *(system for system, _ in dates)]
        masses = [self._start, *(np.array([now.lines, now.productivity]) for _, now in dates)]
        jumps = list(map(trend_jump, systems, systems[1:], masses))
        return np.cumsum(jumps) - np.log(mean_productivity(unchanged))

    def _guess(
        self, passes: Passes, start: Floats, times: Floats, rough: Transition | None
    ) -> tuple[Floats, Floats]:
        """Masses and variables by node: a rougher path's, or those under the final rates."""
        if rough is None:
            final = rates_of(passes.final.now)
            rates = np.broadcast_to(final, (len(times), *final.shape))
            return passes.forward(start, rates), np.tile(passes.final_variables, (len(times), 1))
        regrid = _regridder(rough.times, times)
        return as_shares(regrid(rough.solution["masses"])), regrid(rough.solution["positions"])

    def _iterate(
        self, passes: Passes, start: Floats, masses: Floats, variables: Floats, tolerance: float
    ) -> tuple[list[Node], list[Now], float]:
        """The fixed-point iteration, from `start` at date 0 and guesses at every node.

        Returns
        -------
        The last backward pass's nodes, each date under the masses that they imply, and the largest
        residual there. That is infinite if no pass cleared the markets. The caller judges it.
        """
        nodes: list[Node] = []
        nows: list[Now] = []
        feedback = Feedback(passes)
        history: list[float] = []
        mixer, residual, accepted = Anderson(), np.inf, None
        for _ in range(_MOST_ROUNDS):
            # Prices need not be exact while the masses behind them are still far off.
            price_tolerance = np.clip(residual / 300, tolerance / 3, 100 * tolerance)
            found = passes.backward(masses, variables, price_tolerance)
            if found is None:
                if accepted is None or np.abs(masses - accepted).max() < 1e-4:
                    break
                # No prices clear at this guess, so go halfway back to the last good one.
                masses, mixer = (masses + accepted) / 2, Anderson()
                continue
            nodes, accepted = found, masses
            variables = np.array([node.variables for node in nodes])
            implied = passes.forward(start, np.array([rates_of(node.now) for node in nodes]))
            nows = [with_masses(node.now, one) for node, one in zip(nodes, implied, strict=True)]
            residual = _largest_residual(passes, nodes[::8], nows[::8])
            if residual <= tolerance:  # Only then is it worth looking at every date.
                residual = _largest_residual(passes, nodes, nows)
            history.append(residual)
            stalled = (
                len(history) > _PATIENCE
                and not min(history[-_PATIENCE:]) < min(history[:-_PATIENCE]) / 2
            )
            if residual <= tolerance or stalled or not np.isfinite(implied).all():
                break
            residual = np.nan_to_num(residual, nan=1.0)
            if residual <= price_tolerance:
                # Prices were let off so lightly that they may not have moved at all. The mixer
                # would take these masses for the fixed point, and return to them for ever.
                masses = implied
                continue
            masses = as_shares(mixer.mix(masses, feedback.precondition(masses, implied)))
        return nodes, nows, residual


def _largest_residual(passes: Passes, nodes: Sequence[Node], nows: Sequence[Now]) -> float:
    residuals = [
        passes.residuals(node, now) for node, now in zip(nodes, nows, strict=True) if node.solved
    ]
    return float(np.abs(residuals).max())


def _refuse_impossible(before: System, later: Sequence[System]) -> None:
    """Refuse a change in the ladder's states or events, or a foreseen one in risk aversion."""
    old = before.ladder
    for system in later:
        new = system.ladder
        same_states = old.states.keys() == new.states.keys() and all(
            np.array_equal(values, new.states[name]) for name, values in old.states.items()
        )
        if not (same_states and old.names == new.names and old.target.shape == new.target.shape):
            raise InputError("a transition cannot change the ladder's states or its list of events")
        if system.risk_aversion != later[0].risk_aversion:
            raise InputError(
                "risk_aversion can change only by surprise: marginal utilities before and after "
                "a change in it cannot be compared"
            )


def _regridder(old: Floats, new: Floats) -> Callable[[Floats], Floats]:
    """Interpolates arrays by node from one grid to another, without crossing their jumps."""

    def unfolded(times: Floats) -> Floats:  # A year is put between the two nodes of a jump.
        return times + np.cumsum(np.diff(times, prepend=-1) == 0)

    known, wanted = unfolded(old), unfolded(new)
    return lambda values: make_interp_spline(known, values, k=1)(wanted.clip(max=known[-1]))


def _result(
    schedule: Schedule,
    final: Economy,
    times: Floats,
    dates: Sequence[tuple[System, Now]],
    jumps: Floats,
    residual: float | None = None,
    **solution: Floats,
) -> Transition:
    """The path as users get it, with consumption and output put back on their trend."""
    model = schedule[-1][1]
    nows = [now for _, now in dates]
    levels = [np.broadcast_arrays(*system.levels(now), np.empty(2))[:2] for system, now in dates]
    output, consumption = np.swapaxes(levels, 0, 1)
    trend = jumps + cumulative_trapezoid([now.growth for now in nows], times, initial=0)
    series = {
        name: np.array([getattr(now.prices, name) for now in nows]) for name in model.unknowns
    }
    prices = np.reshape(list(series.values()), (len(series), len(times))).T
    if declares(model, "output"):
        countries = len(dates[0][0].levels(nows[0])[1])
        for country, prefix in enumerate(PREFIXES[:countries]):
            series[f"{prefix}consumption_share"] = consumption[:, country] / output[:, country]
    masses = np.array([[now.lines, now.productivity][: 1 + model.scaled] for now in nows])
    solution |= {"prices": prices, "masses": masses, "values": np.array([n.values for n in nows])}
    return Transition(
        model,
        schedule,
        final,
        times,
        np.array([rates_of(now) for now in nows]),
        masses[:, 0],
        trend[:, None] + np.log(consumption),
        _table,
        {} if residual is None else {"residual": residual},
        quality=masses[:, 1] if model.scaled else None,
        series=series,
        solution=solution,
    )


@lru_cache(maxsize=16)
def _system(model: Declaration, _identity: int) -> System:
    """Kept for each instance: an equal one may date from before a class's constant was changed."""
    return System(model)


def _table(model: Declaration, rates: Floats, _lines: Floats, **solution: Floats) -> EventTable:
    """The event table at one date of a path, from that date's part of its `solution`."""
    system = _system(model, id(model))
    return system.table(
        system.now(solution["prices"], solution["masses"], solution["values"], rates)
    )
