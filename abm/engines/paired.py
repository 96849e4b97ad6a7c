"""Lines on one path, or on a policy's path and its baseline's with the same random numbers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.engines.histories import Histories
from abm.engines.simpy_engine import simpy_histories
from abm.engines.steady import Block
from abm.engines.tally import yearly_statistics
from abm.engines.thinning import thinned_histories
from analytic.ladders.ladder import PREFIXES, Floats
from analytic.moments.rate_paths import RatePath

ARMS = ("policy:", "baseline:")
"""What the names of each path's statistics start with."""

_CANDIDATES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class PathsEngine(ABC):
    """Simulates the policy's path and, if there is a second one, the baseline's."""

    paths: Sequence[RatePath]

    @abstractmethod
    def _histories(self, block: Block) -> list[Histories]:
        """As `histories`, for a block that is small enough to be done at once."""

    @cached_property
    def bounds(self) -> Floats:
        """(S, K) the highest rates. Rates are linear between knots, so a knot has the highest."""
        return np.max([one.rates.max(axis=0) for one in self.paths], axis=0)

    @cached_property
    def candidates(self) -> float:
        """The most candidate events that a line sees on average; one a year at least."""
        return max(float(self.bounds.max(axis=0).sum()), 1.0) * self.paths[0].years

    def _parts(self, block: Block) -> Iterator[list[Histories]]:
        size = max(int(_CANDIDATES_AT_ONCE / self.candidates), 1)
        for first in range(0, len(block.lines), size):
            yield self._histories(Block(block.replication, block.lines[first : first + size]))

    def histories(self, block: Block) -> list[Histories]:
        """Every event of a block, on each path."""
        return [Histories.joined(parts) for parts in zip(*self._parts(block), strict=True)]

    def tally(self, block: Block) -> dict[str, np.ndarray]:
        """Each arm's statistics by date, summed over a block, and the policy's `last_states`."""
        totals: dict[str, np.ndarray] = {}
        for part in self._parts(block):
            for arm, path, histories in zip(ARMS, self.paths, part, strict=False):
                for name, values in _sums(path, histories).items():
                    totals[arm + name] = totals.get(arm + name, 0.0) + values
        last_states = [totals.pop(f"{arm}last_states", None) for arm in ARMS]
        return totals | {"last_states": np.asarray(last_states[0])}


@dataclass(frozen=True, eq=False)
class PairedEngine(PathsEngine):
    """Both paths of a transition, on the "numba" or the "simpy" engine."""

    engine: str
    seed: int

    def _histories(self, block: Block) -> list[Histories]:
        if self.engine == "numba":
            return thinned_histories(self.paths, self.bounds.max(axis=0), self.seed, block)
        # With common bounds, a line's two runs agree until they first decide a candidate apart.
        return [
            simpy_histories(
                one.ladder,
                self.bounds,
                one.start,
                seed=self.seed,
                replication=block.replication,
                lines=block.lines,
                years=one.years,
                rate_at=one.rate_at,
            )
            for one in self.paths
        ]


def _sums(path: RatePath, histories: Histories) -> dict[str, np.ndarray]:
    by_line = yearly_statistics(histories, path.tables, path.levels)
    seen, ladder = histories.observe(), path.ladder
    if path.tables[0].scaled:
        productivity = seen.productivity(ladder, path.levels)
        by_line |= {f"{prefix}level": productivity[..., c] for c, prefix in enumerate(PREFIXES)}
    sums = {name: values.sum(axis=0) for name, values in by_line.items()}
    return sums | {"last_states": np.bincount(seen.state[:, -1], minlength=ladder.size)}
