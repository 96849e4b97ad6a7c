"""The R&D game on a ladder: values, best responses and the Markov perfect equilibrium."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.errors import require_convergence
from analytic.ladder import FOREIGN, HOME, Floats, Integers, Ladder

TOLERANCE = 1e-11
_MAX_STEPS = 600


@dataclass(frozen=True)
class ResearchCost:
    """A rate x of success costs `scale * x**curvature` a year."""

    scale: float
    curvature: float = 2.0

    def __call__(self, rate: Floats) -> Floats:
        return self.scale * rate**self.curvature

    def best_rate(self, gain: Floats) -> Floats:
        """The rate at which marginal cost equals the gain from one success."""
        return (np.maximum(gain, 0) / (self.scale * self.curvature)) ** (1 / (self.curvature - 1))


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
    """

    ladder: Ladder
    profits: Floats
    costs: Mapping[str, ResearchCost]
    fixed_rates: Floats
    scaled: bool = False
    mirror: Integers | None = None

    @cached_property
    def _weights(self) -> Floats:
        """(S, K, J, 2) weight of each outcome's value in what follows an event."""
        factor = self.ladder.level_factor if self.scaled else np.ones(self.ladder.steps.shape)
        return self.ladder.probability[..., None] * factor

    @cached_property
    def _survives(self) -> Floats:
        """(K, 2) whether each incumbent outlives each event."""
        return (self.ladder.replaces[:, None] != np.array([HOME, FOREIGN])).astype(float)

    def _choose(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Chosen rates (S, K), their slopes in the gain, and incumbents' changes (S, K, 2)."""
        after = np.einsum("skjc,skjc->skc", self._weights, values[self.ladder.target])
        change = after * self._survives - values[:, None]
        chosen, slope = np.zeros((2, *self.fixed_rates.shape))
        for name, cost in self.costs.items():
            k = self.ladder.event(name)
            country = self.ladder.country[k]
            gain = (after if self.ladder.replaces[k] == country else change)[:, k, country]
            chosen[:, k] = cost.best_rate(gain)
            slope[:, k] = chosen[:, k] / ((cost.curvature - 1) * np.maximum(gain, 1e-12))
        return chosen, slope, change

    def rates(self, values: Floats) -> Floats:
        """(S, K) event rates per year, given (S, 2) values."""
        return self.fixed_rates + self._choose(values)[0]

    def spending(self, rates: Floats, *, entrants: bool = False) -> Floats:
        """(S, 2) R&D spending per year of each country's incumbent, or of its entrants."""
        total = np.zeros_like(self.profits)
        for name, cost in self.costs.items():
            k = self.ladder.event(name)
            if (self.ladder.replaces[k] == self.ladder.country[k]) == entrants:
                total[:, self.ladder.country[k]] += cost(rates[:, k] - self.fixed_rates[:, k])
        return total

    def residual(self, values: Floats, discount_rate: float | Floats) -> Floats:
        """(S, 2) right side less left side of the HJB equations; -dv/dt off a steady state."""
        chosen, _, change = self._choose(values)
        rates = self.fixed_rates + chosen
        expected = np.einsum("sk,skc->sc", rates, change)
        return self.profits - self.spending(rates) + expected - discount_rate * values

    def error(self, values: Floats, discount_rate: float) -> float:
        """The largest residual, relative to profits where those exceed one."""
        largest = np.abs(self.residual(values, discount_rate)).max()
        return float(largest / max(np.abs(self.profits).max(), 1.0))

    @cached_property
    def _unknown(self) -> Integers:
        """(S, 2) position of each value among the unknowns."""
        states = np.arange(self.ladder.size)
        other = states + self.ladder.size if self.mirror is None else self.mirror
        return np.column_stack([states, other])

    def _newton_matrix(self, values: Floats, discount_rate: float) -> sparse.csc_array:
        """Minus the residual's derivative. An incumbent's own response drops out (envelope)."""
        ladder, unknown = self.ladder, self._unknown
        chosen, slope, change = self._choose(values)
        rates = self.fixed_rates + chosen
        entries = []
        for own in (HOME, FOREIGN) if self.mirror is None else (HOME,):
            row = unknown[:, own]
            entries.append((row, row, discount_rate + rates.sum(axis=1)))
            for k in range(len(ladder.names)):
                after, weights = unknown[ladder.target[:, k]], self._weights[:, k]
                flow = rates[:, k, None] * self._survives[k, own] * weights[..., own]
                entries.append((row[:, None], after[..., own], -flow))
                chooser, entry = ladder.country[k], ladder.replaces[k] >= 0
                if ladder.names[k] in self.costs and (entry or chooser != own):
                    effect = change[:, k, own] * slope[:, k]
                    response = effect[:, None] * weights[..., chooser]
                    entries.append((row[:, None], after[..., chooser], -response))
                    entries.append((row, unknown[:, chooser], effect * (not entry)))
        rows, columns, data = (
            np.concatenate([part.ravel() for part in parts])
            for parts in zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        )
        size, used = unknown.max() + 1, data != 0
        return sparse.csc_array((data[used], (rows[used], columns[used])), shape=(size, size))

    def solve(self, discount_rate: float, guess: Floats | None = None) -> tuple[Floats, int]:
        """Equilibrium values (S, 2) and the number of steps taken.

        Implicit steps back in time lengthen until they are Newton's, and shorten where the
        linearization fails. So the solver follows the limit of games with a finite horizon.
        """
        values = np.zeros_like(self.profits) if guess is None else guess
        residual, years = self.residual(values, discount_rate), 1.0 if guess is None else 100.0
        scale, steps = max(np.abs(self.profits).max(), 1.0), 0
        with np.errstate(all="ignore"):
            while steps < _MAX_STEPS and np.abs(residual).max() > scale * TOLERANCE / 10:
                steps += 1
                matrix = self._newton_matrix(values, discount_rate + 1 / years)
                try:
                    move = splu(matrix).solve(residual.T.ravel()[: matrix.shape[0]])[self._unknown]
                except RuntimeError:  # The matrix is singular at this step length.
                    move = np.full_like(values, np.nan)
                trial = self.residual(values + move, discount_rate)
                surprise = np.linalg.norm(trial - move / years) / np.linalg.norm(residual)
                if surprise < 1:
                    values, residual = values + move, trial
                    years = min(years * np.clip(0.5 / max(surprise, 1e-9), 0.7, 10), 1e14)
                else:
                    years = min(years, 1e3) / 4
        self._require_solved("the HJB equation's Newton iteration", values, discount_rate)
        return values, steps

    def iterate_values(self, discount_rate: float, damping: float = 0.5) -> tuple[Floats, int]:
        """As `solve`, by damped value iteration (Cavenaile et al. 2020, appendix B.1.2)."""
        values, steps = np.zeros_like(self.profits), 0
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
