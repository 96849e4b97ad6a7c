"""A look ahead that speeds up the search for a transition's masses.

Masses move prices, prices move R&D, and R&D moves the masses. Over centuries that loop can be
strong, and plain passes then settle the path only a few decades at a time. So each round's change
in the masses is followed through a rough model of the loop, linear around the final steady state,
in which firms take every change in prices to be permanent. It changes how fast the passes
converge, and never what they converge to.
"""

import numpy as np

from analytic.ladders.ladder import Floats
from analytic.solvers.roots import differences
from analytic.solvers.time_stepping import Node, Passes

_STEP = 1e-6
_WEAK = 0.1  # A loop that returns less than this share of a change is left to the passes.


class Feedback:
    """The loop on one grid. P is the number of positions, and masses are flattened to M numbers."""

    def __init__(self, passes: Passes) -> None:
        self._passes = passes
        self._rest = passes.at_rest(passes.resting)
        self._excess = passes.excess(self._rest, self._rest.now)

        def residuals_and_drift(node: Node) -> Floats:
            return np.concatenate([passes.excess(node, node.now), passes.drift(node.now)])

        # A (P, P) and B (M, P): what a permanent change in each variable does, at given masses.
        both = differences(
            lambda x: residuals_and_drift(passes.at_rest(x)),
            passes.resting,
            residuals_and_drift(self._rest),
            _STEP,
        )
        self._slopes, self._inflows = np.split(both, [len(self._excess)])
        self._by_span: dict[float, tuple[Floats, Floats]] = {}
        returned = self._step_matrices(passes.spans.max())[1] @ self._slopes
        gains = np.linalg.eigvals(np.nan_to_num(returned)) - 1
        self._is_weak = not (np.isfinite(returned).all() and np.abs(gains).max() > _WEAK)

    def _effect(self, shift: Floats) -> Floats:
        """(P,) what a shift in the masses does to the conditions, at given prices and values."""
        scale = _STEP / max(np.abs(shift).sum(), 1e-300)
        masses = self._passes.final.masses
        now = self._rest.now._with_masses(masses + scale * shift.reshape(masses.shape))
        return (self._passes.excess(self._rest, now) - self._excess) / scale

    def _step_matrices(self, span: float) -> tuple[Floats, Floats]:
        """For an implicit step: how masses follow positions, and the inverse of all slopes."""
        if span not in self._by_span:
            responses = [self._passes.settle(inflow, span) for inflow in self._inflows.T]
            slopes = self._slopes + np.transpose([self._effect(shift) for shift in responses])
            inverse = np.linalg.pinv(slopes) if np.isfinite(slopes).all() else slopes
            self._by_span[span] = np.transpose(responses), inverse
        return self._by_span[span]

    def foresee(self, guess: Floats, implied: Floats) -> Floats:
        """The `implied` masses, plus what the loop would add once it saw them replace `guess`."""
        if self._is_weak:
            return implied
        changes = (implied - guess).reshape(len(guess), -1)
        added = np.zeros_like(changes)
        for node, span in enumerate(self._passes.spans[:-1], start=1):
            added[node] = added[node - 1]
            if span > 0:
                responses, inverse = self._step_matrices(round(span, 9))
                carried = self._passes.settle(added[node - 1] / span, span)
                added[node] = carried - responses @ inverse @ self._effect(changes[node] + carried)
        return implied + np.nan_to_num(added).reshape(guess.shape)
