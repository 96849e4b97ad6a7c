"""The R&D game on a quality ladder, and its stationary Markov perfect equilibrium.

Firm c's value v[s] in state s solves the Hamilton-Jacobi-Bellman (HJB) equation

    r v[s] = profit[s] - Σ_{own k} a_k x_k^γ_k + Σ_k rate_k (E_k v' - v[s]).

Here r is the discount rate, x_k the part of event k's rate that R&D buys, a_k the scale of its cost
after subsidy and γ_k its curvature. E_k v' is the expected value after the event, which is zero if
the event replaces the firm. In a `scaled` game v' is multiplied by the firm's gain in productivity.
A payment on the event, such as a license fee, is taken off E_k v' for the firm whose event it is,
and added for its rival. The first-order condition gives

    x_k = (gain_k / (a_k γ_k))^(1 / (γ_k - 1)),

where the gain is E_k v' - v[s] for an incumbent, and E_k v' for an entrant. With these best
responses put in, the HJB equations are 2 S nonlinear equations in the values.

Steep costs, with γ > 2, give x an infinite derivative at a zero gain: at γ = 10 a gain of 1e-16,
which is mere rounding, buys a rate near 0.02. Firms far apart do have such gains, and the noise in
their rates would swamp their rivals' equations. So x is at most `_STEEPEST` × gain / stake, where
the stake is what the event does to both firms' values. That binds only for a gain below about 1e-11
of the stake, or 1e-15 of the values. `Game.unresolved_rates` says how much R&D is in doubt.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from analytic.ladders.ladder import (
    FOREIGN,
    HOME,
    NOBODY,
    Floats,
    Integers,
    Ladder,
    choices,
    outcome_weights,
)
from analytic.ladders.linear_systems import SparsePattern, sparse_pattern
from tradeladder.core.compiled import kernel
from tradeladder.core.errors import require_convergence

TOLERANCE = 1e-11
_MAX_STEPS = 600
_LONG_STEP = 1e3  # In years. Beyond it, a step back in time is as good as Newton's.
_LONGEST_STEP = 1e14
_NEARLY_LINEAR = 0.02  # A linearization error below which the Jacobian is used again.
_CHORD_GAIN = 0.2  # The share of the residual that a step with an old Jacobian may leave.
_STEEPEST = 1e10  # Per year. A lower limit would show in a wage's sixth digit.
_LEAST_STAKE = 1e-4  # Relative to the two firms' values.
_STEEP = 1e3  # Per year. Past this slope, small HJB residuals do not show that rates have settled.
_ROUNDING = 4 * np.finfo(float).eps  # Of a gain, relative to the values that it is taken from.


@dataclass(frozen=True)
class ResearchCost:
    """An isoelastic cost of R&D: a Poisson rate x of success costs `scale * x**curvature` a year.

    Calling it with (S,) rates per year gives the (S,) cost per year, before the subsidy.

    Attributes
    ----------
    scale : the cost of one success a year, in the units of profits. It is one number, or (S,).
    curvature : the elasticity of the cost with respect to the rate, above one.
    subsidy : the share of the cost that the government pays, as a fraction. One number, or (S,).
    """

    scale: Any
    curvature: float = 2.0
    subsidy: Any = 0.0

    def __call__(self, rate: Floats) -> Floats:
        return self.scale * rate**self.curvature

    def best_rate(self, gain: Floats) -> Floats:
        """The rate at which the marginal cost after subsidy equals the gain from one success.

        Parameters
        ----------
        gain : (S,) what a success adds to the researcher's value. A loss gives a rate of zero.

        Returns
        -------
        (S,) successes per year: (gain / ((1 - subsidy) scale curvature))^(1 / (curvature - 1)).
        """
        marginal = (1 - np.asarray(self.subsidy)) * self.scale * self.curvature
        return (np.maximum(gain, 0) / marginal) ** (1 / (self.curvature - 1))


class Expansion(NamedTuple):
    """What each product does to win other lines. See `declared/expansion.py`."""

    rates: Floats  # (S, K, 2) successes a year of the product in each place.
    bought: Floats  # (S, K) the part that R&D buys, of a line's products together.
    spending: Floats  # (S, 2) R&D per year, before subsidies.
    typical_profit: float  # Per year, without option values.


class _GameArrays(NamedTuple):
    """A game as arrays. Where nobody chooses an event's rate, its `scale` is zero."""

    target: Integers  # (S, K, J)
    weights: Floats  # (S, K, J, 2) weight of each outcome's value in what follows an event.
    country: Integers  # (K,), as are the next two.
    replaces: Integers
    curvature: Floats
    scale: Floats  # (S, K) of the cost that the firm itself pays.
    fixed_rates: Floats  # (S, K)
    profits: Floats  # (S, 2)
    receipts: Floats  # (S, K, 2) what each side is paid at an event; negative for the payer.


@dataclass(frozen=True, eq=False)
class Game:
    """Two incumbents and their entrants choosing R&D.

    Attributes
    ----------
    profits : (S, 2) flow profits per year.
    costs : the cost of each chosen event, by name. An incumbent weighs its gain in value; an
        entrant, the value of the firm it would become.
    fixed_rates : (S, K) rates that nobody chooses, added to the chosen ones.
    scaled : whether profits, costs and values are per unit of the firm's own productivity.
    mirror : (S,) in a symmetric game, the state in which Home stands as Foreign does here.
    entry_costs : the cost of one entry, for entry events with a fixed rate.
    payments : by event, what its firm pays the rival each time, in the unit of the payer's flows.
    expansion : if firms expand, their choices. `profits` then include the option value of that,
        and `fixed_rates` the rate at which they take each line over.
    """

    ladder: Ladder
    profits: Floats
    costs: Mapping[str, ResearchCost]
    fixed_rates: Floats
    scaled: bool = False
    mirror: Integers | None = None
    entry_costs: Mapping[str, Any] = field(default_factory=dict)
    expansion: Expansion | None = None
    payments: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _arrays(self) -> _GameArrays:
        ladder = self.ladder
        curvature = np.zeros(len(ladder.names))
        scale = np.zeros(ladder.active.shape)
        for name, cost in self.costs.items():
            k = ladder.event(name)
            curvature[k] = cost.curvature
            scale[:, k] = (1 - cost.subsidy) * np.asarray(cost.scale)
        return _GameArrays(
            target=ladder.target,
            weights=outcome_weights(ladder, scaled=self.scaled),
            country=ladder.country,
            replaces=ladder.replaces,
            curvature=curvature,
            scale=scale * choices(ladder),
            # Contiguous, writable and plain, so that kernels are compiled once. Few need a copy.
            fixed_rates=np.require(self.fixed_rates, float, ["C", "W", "E"]),
            profits=np.require(self.profits, float, ["C", "W", "E"]),
            receipts=self._receipts,
        )

    @cached_property
    def _receipts(self) -> Floats:
        """(S, K, 2) what each side is paid at an event, in the unit of its own flows."""
        ladder = self.ladder
        receipts = np.zeros((*ladder.active.shape, 2))
        for name, payment in self.payments.items():
            k = ladder.event(name)
            payer, rival = ladder.country[k], 1 - ladder.country[k]
            paid = payment * ladder.active[:, k]
            # Scaled flows are per unit of each firm's own productivity, as it is before the event.
            units = ladder.relative_level if self.scaled else np.ones(2)
            receipts[:, k, payer], receipts[:, k, rival] = -paid, paid * units[payer] / units[rival]
        return receipts

    def rates(self, values: Floats) -> Floats:
        """(S, K) event rates per year, given (S, 2) values."""
        rates, *_ = _best_responses(self._arrays, np.ascontiguousarray(values))
        return rates

    def chosen_rate(self, rates: Floats, event: str) -> Floats:
        """(S,) the part of an event's rate that R&D buys."""
        k = self.ladder.event(event)
        if self.expansion is not None and self.ladder.expands[k]:
            return self.expansion.bought[:, k].copy()
        return np.maximum(rates[:, k] - self.fixed_rates[:, k], 0)

    def gain(self, values: Floats, event: str) -> Floats:
        """(S,) what one success adds to an incumbent's value, or is worth to an entrant, net."""
        ladder = self.ladder
        k = ladder.event(event)
        own = values[:, ladder.country[k]]
        weights = outcome_weights(ladder, scaled=self.scaled)[:, k, :, ladder.country[k]]
        after = (weights * own[ladder.target[:, k]]).sum(axis=1)
        after += self._receipts[:, k, ladder.country[k]]
        return after - own if ladder.replaces[k] == NOBODY else after

    def spending(self, rates: Floats, *, entrants: bool = False) -> Floats:
        """(S, 2) R&D per year of each country's incumbent, or of its entrants, before subsidies."""
        total = np.zeros_like(self.profits)
        for name, cost in self.costs.items():
            k = self.ladder.event(name)
            if (self.ladder.replaces[k] == self.ladder.country[k]) == entrants:
                total[:, self.ladder.country[k]] += cost(self.chosen_rate(rates, name))
        for name, each in self.entry_costs.items() if entrants else ():
            k = self.ladder.event(name)
            total[:, self.ladder.country[k]] += each * self.fixed_rates[:, k]
        if self.expansion is not None and not entrants:
            total += self.expansion.spending
        return total

    def residual(self, values: Floats, discount_rate: float | Floats) -> Floats:
        """(S, 2) right side less left side of the HJB equations; -dv/dt off a steady state."""
        return self.rates_and_residual(values, discount_rate)[1]

    def rates_and_residual(
        self, values: Floats, discount_rate: float | Floats
    ) -> tuple[Floats, Floats]:
        """`rates` and `residual`, for the cost of one."""
        rates, _, _, flow = _best_responses(self._arrays, np.ascontiguousarray(values))
        return rates, flow - discount_rate * values

    def error(self, values: Floats, discount_rate: float) -> float:
        """The largest residual, relative to profits or values where those are large."""
        residual = np.abs(self.residual(values, discount_rate))
        if self._has_steep_costs and residual.max() > TOLERANCE * self._size(values):
            # No values in floating point can remove what their own rounding does to the rates.
            change = _best_responses(self._arrays, np.ascontiguousarray(values))[2]
            noise = np.einsum("sk,skc->sc", self._rates_and_noise(values)[1], np.abs(change))
            residual = np.maximum(residual - noise, 0)
        return float(residual.max() / self._size(values))

    @cached_property
    def _has_steep_costs(self) -> bool:
        return any(cost.curvature > 2 for cost in self.costs.values())

    def _rates_and_noise(self, values: Floats) -> tuple[Floats, Floats]:
        """(S, K) rates per year, and how far rounding in the values may move each."""
        rates, slope, *_ = _best_responses(self._arrays, np.ascontiguousarray(values))
        return rates, slope * _ROUNDING * np.abs(values[:, self.ladder.country])

    def unresolved_rates(self, values: Floats) -> Floats:
        """(S, K) R&D per year that may be missing, where steep costs meet a gain near zero."""
        rates = self.rates(values)
        missing = np.zeros_like(rates)
        for name, cost in self.costs.items():
            if cost.curvature > 2:
                k = self.ladder.event(name)
                rounding = _ROUNDING * np.abs(values[:, self.ladder.country[k]])
                wanted = cost.best_rate(self.gain(values, name) + rounding)
                missing[:, k] = wanted - self.chosen_rate(rates, name)
        # An event that leaves the line where it is has a gain of exactly zero.
        moves = (self.ladder.target != np.arange(self.ladder.size)[:, None, None]).any(axis=2)
        return np.maximum(missing, 0) * moves * choices(self.ladder)

    def _size(self, values: Floats) -> float:
        # Patient firms have large values, whose rounding shows in every residual.
        return max(np.abs(self.profits).max(), np.abs(values).max() / 100, 1.0)

    @cached_property
    def _unknown(self) -> Integers:
        """(S, 2) position of each value among the unknowns."""
        states = np.arange(self.ladder.size)
        other = states + self.ladder.size if self.mirror is None else self.mirror
        return np.column_stack([states, other])

    def _newton_entries(
        self, values: Floats, rate: float, least_gain: float = 0.0
    ) -> tuple[Integers, Integers, Floats]:
        """`_jacobian_entries` at these values and this discount rate."""
        countries = 2 if self.mirror is None else 1
        values = np.ascontiguousarray(values)
        return _jacobian_entries(
            self._arrays, values, float(rate), self._unknown, countries, float(least_gain)
        )

    @cached_property
    def _pattern(self) -> SparsePattern:
        """Where the Jacobian has entries. That does not depend on the values, so any will do."""
        return sparse_pattern(*self._newton_entries(self._arrays.profits, 0.0)[:2])

    def newton_solver(
        self, values: Floats, discount_rate: float, least_gain: float = 0.0
    ) -> Callable[[Floats], Floats]:
        """From (S, 2) residuals to the change in values that removes them, to first order.

        Parameters
        ----------
        values, discount_rate : where the HJB equations are linearized.
        least_gain : how far gains may be about to move. A steep best response is far from linear
            over a move larger than its gain, so its slope is scaled by gain / `least_gain` there.
            Zero gives Newton's method, and infinity holds all steep rates, as in policy iteration.
        """
        solve = self._pattern.factorize(self._newton_entries(values, discount_rate, least_gain)[2])
        size = self._pattern.size  # A symmetric game solves for Home's values alone.
        unknown = self._unknown
        return lambda residual: solve(residual.T.ravel()[:size])[unknown]

    def solve(self, discount_rate: float, guess: Floats | None = None) -> tuple[Floats, int]:
        """The equilibrium values, by Newton's method with pseudo-transient continuation.

        With F the `residual` and J its Jacobian, each step solves (I / h - J) move = F(values).
        That is an implicit Euler step of h years back in time, and Newton's step as h grows. h
        lengthens while the linearization holds, and shortens where it fails. So the solver follows
        the limit of games with a finite horizon. Where steep costs meet gains near zero, no step is
        short enough for that, and `_iterate_policies` takes over.

        Parameters
        ----------
        discount_rate : per year.
        guess : (S, 2) values to start from; zeros by default.

        Returns
        -------
        The (S, 2) values and the number of steps taken. A `SolveError` is raised if they do not
        solve the HJB equations to `TOLERANCE`.
        """
        start = np.zeros(self.profits.shape) if guess is None else guess
        years = 10.0 if guess is None else 100.0  # The length of the first step.
        with np.errstate(all="ignore"):
            if self._has_steep_costs:
                values, steps = self._solve_steep(start, discount_rate, years)
            else:
                values, steps = self._newton(start, discount_rate, years, _MAX_STEPS)
        self._require_solved("the HJB equation's Newton iteration", values, discount_rate)
        return values, steps

    def _solve_steep(self, start: Floats, rate: float, years: float) -> tuple[Floats, int]:
        """Newton's method while it does well, then policy iteration in ever shorter steps."""
        values, steps = start, 0
        if not self.is_steep_at(start):
            values, steps = self._newton(start, rate, years, most_refusals=2)
            unsettled = self._unsettled(values, self.residual(values, rate))
            if not (unsettled or self.is_steep_at(values)):
                return values, steps
        for longest in (_LONG_STEP, 10.0, 1.0):
            found, more = self._iterate_policies(values, rate, longest)
            steps += more
            if self.error(found, rate) <= TOLERANCE:
                return found, steps
        values, more = self._newton(start, rate, years, _MAX_STEPS)
        return values, steps + more

    def is_steep_at(self, values: Floats) -> bool:
        """Whether some rate hangs on the last digits of these values."""
        if not self._has_steep_costs:
            return False
        slope = _best_responses(self._arrays, np.ascontiguousarray(values))[1]
        return bool(slope.max() * np.abs(values).max() > _STEEP)

    def _newton(
        self, values: Floats, discount_rate: float, years: float, most_refusals: int
    ) -> tuple[Floats, int]:
        """The steps that `solve` describes, until they settle or too many have been refused."""
        residual = self.residual(values, discount_rate)
        linearization_error = 1.0  # In the last step, relative to the residual.
        steps = refusals = 0
        while (
            steps < _MAX_STEPS and refusals <= most_refusals and self._unsettled(values, residual)
        ):
            steps += 1
            # Near the solution the last factorization keeps gaining two digits a step.
            if not (linearization_error < _NEARLY_LINEAR and years > _LONG_STEP):
                # An implicit step is Newton's, with 1/years added to the discount rate.
                solve_linear = self.newton_solver(values, discount_rate + 1 / years)
            move = solve_linear(residual)
            trial = self.residual(values + move, discount_rate)
            # If the equations were linear, the new residual would be move / years.
            linearization_error = float(
                np.linalg.norm(trial - move / years) / np.linalg.norm(residual)
            )
            if linearization_error < 1:
                values = values + move
                residual = trial
            else:
                refusals += 1
            years = _next_step_length(years, linearization_error)
        return values, steps

    def _iterate_policies(
        self, values: Floats, discount_rate: float, years: float
    ) -> tuple[Floats, int]:
        """Implicit steps of `years` that turn from policy iteration into Newton's method.

        Where a gain is smaller than the last move, rivals take its rate as nearly given. No step is
        refused, since such a rate, and the residual with it, may jump however short the step is.
        It ends when the rates have settled too, which small residuals alone do not show.
        """
        rates, noise = self._rates_and_noise(values)
        last_move = np.inf
        steps = 0
        while steps < _MAX_STEPS and not np.isnan(last_move):
            steps += 1
            solve_linear = self.newton_solver(values, discount_rate + 1 / years, last_move)
            move = solve_linear(self.residual(values, discount_rate))
            values, last_move = values + move, np.abs(move).max()
            old_rates, old_noise = rates, noise
            rates, noise = self._rates_and_noise(values)
            settled = (np.abs(rates - old_rates) <= 1e-9 + 4 * (noise + old_noise)).all()
            if settled and self.error(values, discount_rate) <= TOLERANCE / 10:
                break
        return values, steps

    def _unsettled(self, values: Floats, residual: Floats) -> bool:
        """Aiming at a tenth of the tolerance leaves room for rounding in later checks."""
        return bool(np.abs(residual).max() > self._size(values) * TOLERANCE / 10)

    def iterate_values(self, discount_rate: float, damping: float = 0.5) -> tuple[Floats, int]:
        """As `solve`, by damped value iteration (Cavenaile et al. 2020, appendix B.1.2)."""
        values = np.zeros_like(self.profits)
        steps = 0
        with np.errstate(all="ignore"):
            while steps < 100_000 and self.error(values, discount_rate) > TOLERANCE:
                steps += 1
                # A floor on the speed keeps the first steps, when all rates are zero, short.
                speed = np.maximum(discount_rate + self.rates(values).sum(axis=1), 1.0)
                values = values + damping * self.residual(values, discount_rate) / speed[:, None]
        self._require_solved("value iteration", values, discount_rate)
        return values, steps

    def _require_solved(self, loop: str, values: Floats, discount_rate: float) -> None:
        remedy = (
            "The solver found no stationary values for the firms, which does not show that there "
            "are none; try R&D curvatures nearer 2, higher R&D costs or a smaller max_gap."
        )
        require_convergence(loop, self.error(values, discount_rate), TOLERANCE, remedy)


class NearbyGames:
    """Solves one game after another, as a search for prices meets them. Call it as `Game.solve`.

    The games differ little, so the factors of one Jacobian serve many (the chord method). A chord
    step costs a small part of a factorization. Where such steps gain little, `Game.solve` goes on.
    """

    def __init__(self) -> None:
        self._solve_linear: Callable[[Floats], Floats] | None = None

    def __call__(self, game: Game, rate: float, guess: Floats | None) -> tuple[Floats, int]:
        if guess is None or game.is_steep_at(guess):
            return game.solve(rate, guess)
        values, residual, steps = guess, game.residual(guess, rate), 0
        is_fresh = False
        # One step at least, or the values would not follow the last small moves of the prices.
        while not steps or game._unsettled(values, residual):
            if self._solve_linear is None:
                self._solve_linear, is_fresh = game.newton_solver(values, rate), True
            steps += 1
            trial = values + self._solve_linear(residual)
            remaining = game.residual(trial, rate)
            has_gained = np.abs(remaining).max() < _CHORD_GAIN * np.abs(residual).max()
            if has_gained or game.error(trial, rate) <= TOLERANCE / 10:
                values, residual, is_fresh = trial, remaining, False
                continue
            self._solve_linear = None
            if is_fresh:
                break
        values, more = game.solve(rate, values)
        return values, steps + more


def _next_step_length(years: float, linearization_error: float) -> float:
    """Longer after a step that was taken, the more so the more linear it was; else shorter."""
    if linearization_error < 1:
        stretch = min(max(1 / max(linearization_error, 1e-9), 1.2), 100)
        return min(years * stretch, _LONGEST_STEP)
    return max(min(years, _LONG_STEP) / 4, 1 / _LONGEST_STEP)


@kernel
def _best_responses(game: _GameArrays, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The first-order conditions and the HJB equations' right side, at (S, 2) values.

    Returns
    -------
    rates : (S, K) events per year, chosen and fixed together.
    slope : (S, K) each rate's derivative with respect to its chooser's gain.
    change : (S, K, 2) each incumbent's expected change in value at each event, E_k v' - v.
    flow : (S, 2) profits less R&D plus Σ_k rate × change, per year.
    """
    target, weights, country, replaces, curvature, scale, fixed_rates, profits, receipts = game
    size, events, outcomes = target.shape
    rates = np.empty((size, events))
    slope = np.zeros((size, events))
    flow = np.empty((size, 2))
    change = np.empty((size, events, 2))
    # The two firms are written out, since numbers stay in registers where arrays do not.
    for s in range(size):
        home, foreign = values[s, HOME], values[s, FOREIGN]
        home_flow, foreign_flow = profits[s, HOME], profits[s, FOREIGN]
        for k in range(events):
            home_after, foreign_after = receipts[s, k, HOME], receipts[s, k, FOREIGN]
            for j in range(outcomes):
                after = np.uint64(target[s, k, j])  # Unsigned, so it needs no test for a sign.
                home_after += weights[s, k, j, HOME] * values[after, HOME]
                foreign_after += weights[s, k, j, FOREIGN] * values[after, FOREIGN]
            home_change = (0.0 if replaces[k] == HOME else home_after) - home
            foreign_change = (0.0 if replaces[k] == FOREIGN else foreign_after) - foreign
            gain = 0.0
            if country[k] == HOME:
                gain = home_after if replaces[k] == HOME else home_change
            elif country[k] == FOREIGN:
                gain = foreign_after if replaces[k] == FOREIGN else foreign_change
            rate = fixed_rates[s, k]
            if scale[s, k] > 0 and gain > 0:
                chosen = gain / (scale[s, k] * curvature[k])
                if curvature[k] != 2:
                    chosen **= 1 / (curvature[k] - 1)
                slope[s, k] = chosen / ((curvature[k] - 1) * max(gain, 1e-300))
                cost = chosen * gain / curvature[k]  # By the first-order condition.
                if curvature[k] > 2:
                    stake = abs(home_change) + abs(foreign_change)
                    stake += _LEAST_STAKE * (abs(home) + abs(foreign))
                    if chosen * stake > _STEEPEST * gain:
                        slope[s, k] = _STEEPEST / stake
                        chosen = slope[s, k] * gain
                        cost = scale[s, k] * chosen ** curvature[k]
                rate += chosen
                if replaces[k] == NOBODY and country[k] == HOME:
                    home_flow -= cost
                elif replaces[k] == NOBODY:
                    foreign_flow -= cost
            home_flow += rate * home_change
            foreign_flow += rate * foreign_change
            rates[s, k] = rate
            change[s, k, HOME], change[s, k, FOREIGN] = home_change, foreign_change
        flow[s, HOME], flow[s, FOREIGN] = home_flow, foreign_flow
    return rates, slope, change, flow


@kernel
def _jacobian_entries(
    game: _GameArrays,
    values: Floats,
    discount_rate: float,
    unknown: Integers,
    countries: int,
    least_gain: float,
) -> tuple[Integers, Integers, Floats]:
    """Rows, columns and values of minus the HJB residual's Jacobian; repeats add up.

    A firm's residual moves with the values directly, at given rates, and through the rates that its
    rival and the entrants choose. Its own response drops out, by the envelope theorem. Rows and
    columns do not depend on `values`.

    Parameters
    ----------
    unknown : (S, 2) the position of each value among the unknowns.
    countries : 2, or 1 in a symmetric game, where Home's equations are all that is needed.
    least_gain : as in `Game.newton_solver`.
    """
    rates, slope, change, _ = _best_responses(game, values)
    target, weights, country, replaces, curvature, scale = game[:6]
    size, events, outcomes = target.shape
    most = countries * size * (1 + events * (2 * outcomes + 1))
    rows = np.empty(most, np.int64)
    columns = np.empty(most, np.int64)
    data = np.empty(most)
    n = 0
    for own in range(countries):
        for s in range(size):
            first = n
            diagonal = discount_rate
            for k in range(events):
                chooser = country[k]
                entry = replaces[k] >= 0
                responds = scale[s, k] > 0 and (entry or chooser != own)
                # The derivative of this firm's flow with respect to the chooser's gain.
                effect = change[s, k, own] * slope[s, k]
                if responds and curvature[k] > 2:
                    gain = change[s, k, chooser] + (values[s, chooser] if entry else 0.0)
                    if 0 < gain < least_gain:
                        effect *= gain / least_gain
                diagonal += rates[s, k]
                for j in range(outcomes):
                    after = target[s, k, j]
                    if replaces[k] != own:  # The firm lives on, with the value of the next state.
                        columns[n] = unknown[after, own]
                        data[n] = -rates[s, k] * weights[s, k, j, own]
                        n += 1
                    if responds:  # The chooser's rate rises with its value after a success,
                        columns[n] = unknown[after, chooser]
                        data[n] = -effect * weights[s, k, j, chooser]
                        n += 1
                if responds and not entry:  # and an incumbent's falls with its value before.
                    columns[n] = unknown[s, chooser]
                    data[n] = effect
                    n += 1
            columns[n] = unknown[s, own]
            data[n] = diagonal
            n += 1
            for entry_index in range(first, n):  # A slice would take seconds to compile.
                rows[entry_index] = unknown[s, own]
    return rows[:n], columns[:n], data[:n]
