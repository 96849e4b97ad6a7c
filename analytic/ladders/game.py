"""The R&D game on a ladder: values, best responses and the Markov perfect equilibrium."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from analytic.ladders.game_kernels import Rules, newton_entries, respond
from analytic.ladders.ladder import NOBODY, Floats, Integers, Ladder
from analytic.ladders.linear_systems import SparsePattern, sparse_pattern
from tradeladder.core.errors import require_convergence

TOLERANCE = 1e-11
_MAX_STEPS = 600
_LONG_STEP = 1e3  # In years. Beyond it, a step back in time is as good as Newton's.
_LONGEST_STEP = 1e14
_SMALL_SURPRISE = 0.02


@dataclass(frozen=True)
class ResearchCost:
    """A rate x of success costs `scale * x**curvature` a year.

    `scale` is one number, or one for each state. The state pays a share `subsidy` of the cost.
    """

    scale: Any
    curvature: float = 2.0
    subsidy: float = 0.0

    def __call__(self, rate: Floats) -> Floats:
        return self.scale * rate**self.curvature

    def best_rate(self, gain: Floats) -> Floats:
        """The rate at which marginal cost equals the gain from one success."""
        marginal = (1 - self.subsidy) * self.scale * self.curvature
        return (np.maximum(gain, 0) / marginal) ** (1 / (self.curvature - 1))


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
    """

    ladder: Ladder
    profits: Floats
    costs: Mapping[str, ResearchCost]
    fixed_rates: Floats
    scaled: bool = False
    mirror: Integers | None = None
    entry_costs: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _rules(self) -> Rules:
        ladder = self.ladder
        curvature = np.zeros(len(ladder.names))
        scale = np.zeros(ladder.active.shape)
        for name, cost in self.costs.items():
            k = ladder.event(name)
            curvature[k] = cost.curvature
            scale[:, k] = (1 - cost.subsidy) * np.asarray(cost.scale)
        return Rules(
            target=ladder.target,
            weights=ladder._weights(scaled=self.scaled),
            country=ladder.country,
            replaces=ladder.replaces,
            curvature=curvature,
            scale=scale * ladder.active,
            fixed_rates=np.array(self.fixed_rates, float, order="C"),
            profits=np.array(self.profits, float, order="C"),
        )

    def rates(self, values: Floats) -> Floats:
        """(S, K) event rates per year, given (S, 2) values."""
        rates, *_ = respond(self._rules, np.ascontiguousarray(values))
        return rates

    def chosen_rate(self, rates: Floats, event: str) -> Floats:
        """(S,) the part of an event's rate that R&D buys."""
        k = self.ladder.event(event)
        return np.maximum(rates[:, k] - self.fixed_rates[:, k], 0)

    def gain(self, values: Floats, event: str) -> Floats:
        """(S,) what one success adds to an incumbent's value, or is worth to an entrant."""
        ladder = self.ladder
        k = ladder.event(event)
        own = values[:, ladder.country[k]]
        weights = ladder._weights(scaled=self.scaled)[:, k, :, ladder.country[k]]
        after = (weights * own[ladder.target[:, k]]).sum(axis=1)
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
        return total

    def residual(self, values: Floats, discount_rate: float | Floats) -> Floats:
        """(S, 2) right side less left side of the HJB equations; -dv/dt off a steady state."""
        *_, flow = respond(self._rules, np.ascontiguousarray(values))
        return flow - discount_rate * values

    def error(self, values: Floats, discount_rate: float) -> float:
        """The largest residual, relative to profits or values where those are large."""
        return float(np.abs(self.residual(values, discount_rate)).max() / self._size(values))

    def _size(self, values: Floats) -> float:
        # Patient firms have large values, whose rounding shows in every residual.
        return max(np.abs(self.profits).max(), np.abs(values).max() / 100, 1.0)

    @cached_property
    def _unknown(self) -> Integers:
        """(S, 2) position of each value among the unknowns."""
        states = np.arange(self.ladder.size)
        other = states + self.ladder.size if self.mirror is None else self.mirror
        return np.column_stack([states, other])

    def _newton_entries(self, values: Floats, rate: float) -> tuple[Integers, Integers, Floats]:
        countries = 2 if self.mirror is None else 1
        values = np.ascontiguousarray(values)
        return newton_entries(self._rules, values, float(rate), self._unknown, countries)

    @cached_property
    def _pattern(self) -> SparsePattern:
        return sparse_pattern(*self._newton_entries(self._rules.profits, 0.0)[:2])

    def newton_solver(self, values: Floats, discount_rate: float) -> Callable[[Floats], Floats]:
        """From (S, 2) residuals to the change in values that removes them, to first order."""
        solve = self._pattern.factorize(self._newton_entries(values, discount_rate)[2])
        size = self._pattern.size  # A symmetric game solves for Home's values alone.
        unknown = self._unknown
        return lambda residual: solve(residual.T.ravel()[:size])[unknown]

    def solve(self, discount_rate: float, guess: Floats | None = None) -> tuple[Floats, int]:
        """Equilibrium values (S, 2) and the number of steps taken.

        Implicit steps back in time lengthen until they are Newton's, and shorten where the
        linearization fails (pseudo-transient continuation). So the solver follows the limit of
        games with a finite horizon.
        """
        values = np.zeros(self.profits.shape) if guess is None else guess
        residual = self.residual(values, discount_rate)
        years = 10.0 if guess is None else 100.0  # The length of the next step.
        surprise = 1.0  # The linearization's error in the last step, relative to the residual.
        steps = 0
        with np.errstate(all="ignore"):
            while steps < _MAX_STEPS and self._unsettled(values, residual):
                steps += 1
                # Near the solution the last factorization keeps gaining two digits a step.
                if not (surprise < _SMALL_SURPRISE and years > _LONG_STEP):
                    # An implicit step is Newton's, with 1/years added to the discount rate.
                    solve_linear = self.newton_solver(values, discount_rate + 1 / years)
                move = solve_linear(residual)
                trial = self.residual(values + move, discount_rate)
                # If the equations were linear, the new residual would be move / years.
                surprise = float(np.linalg.norm(trial - move / years) / np.linalg.norm(residual))
                if surprise < 1:
                    values = values + move
                    residual = trial
                years = _next_step_length(years, surprise)
        self._require_solved("the HJB equation's Newton iteration", values, discount_rate)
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
            "There may be no stationary equilibrium here; try R&D curvatures nearer 2, higher "
            "R&D costs or a smaller max_gap."
        )
        require_convergence(loop, self.error(values, discount_rate), TOLERANCE, remedy)


def _next_step_length(years: float, surprise: float) -> float:
    """Longer after a step that was taken, the more so the better it was foreseen; else shorter."""
    if surprise < 1:
        stretch = min(max(1 / max(surprise, 1e-9), 1.2), 100)
        return min(years * stretch, _LONGEST_STEP)
    return min(years, _LONG_STEP) / 4
