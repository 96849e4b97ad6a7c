"""A preconditioner for the fixed-point iteration on a transition's masses.

Masses move prices, prices move R&D, and R&D moves the masses. Over centuries that loop can be
strong, and plain passes then settle the path only a few decades at a time. So each round's change
in the masses, c(t), is followed through a rough model of the loop. That model is linear around the
final steady state, and its firms take every change in prices to be permanent:

    A x + E (c + a) = 0      the conditions still hold, after a change x in the variables
    da/dt = Q'a + B x        the masses that x adds, from a(0) = 0

Q is the final generator. A and E are the Jacobians of the conditions in the transformed variables
and in the masses, and B is that of the masses' drift in the variables. Backward Euler steps give
a(t), which is added to the next guess. Since a = 0 when c = 0, this changes how fast the passes
converge, and never what they converge to.
"""

import numpy as np

from analytic.declared.now import with_masses
from analytic.ladders.ladder import Floats
from analytic.solvers.roots import differences
from analytic.solvers.time_stepping import Node, Passes

_STEP = 1e-6
_WEAK = 0.1  # A loop that returns less than this share of a change is left to the passes.


class Feedback:
    """The linear loop on the grid of `passes`, with P variables and M flattened masses."""

    def __init__(self, passes: Passes) -> None:
        self._passes = passes
        self._rest = passes.at_rest(passes.final_variables)
        self._residuals = passes.residuals(self._rest, self._rest.now)

        def residuals_and_drift(node: Node) -> Floats:
            return np.concatenate([passes.residuals(node, node.now), passes.drift(node.now)])

        # A (P, P) and B (M, P): what a permanent change in each variable does, at given masses.
        both = differences(
            lambda x: residuals_and_drift(passes.at_rest(x)),
            passes.final_variables,
            residuals_and_drift(self._rest),
            _STEP,
        )
        self._jacobian, self._inflows = np.split(both, [len(self._residuals)])
        self._by_span: dict[float, tuple[Floats, Floats]] = {}
        # The loop's gains over the longest step h: the eigenvalues of (A + E R)⁻¹A, less one.
        returned = self._step_matrices(passes.spans.max())[1] @ self._jacobian
        gains = np.linalg.eigvals(np.nan_to_num(returned)) - 1
        self._is_weak = not (np.isfinite(returned).all() and np.abs(gains).max() > _WEAK)

    def _effect(self, shift: Floats) -> Floats:
        """(P,) E times an (M,) shift in the masses, as a directional derivative."""
        scale = _STEP / max(np.abs(shift).sum(), 1e-300)
        masses = self._passes.final.masses
        now = with_masses(self._rest.now, masses + scale * shift.reshape(masses.shape))
        return (self._passes.residuals(self._rest, now) - self._residuals) / scale

    def _step_matrices(self, span: float) -> tuple[Floats, Floats]:
        """For a step of h = `span` years: (M, P) R = (I/h - Q')⁻¹B, and (P, P) (A + E R)⁻¹."""
        if span not in self._by_span:
            responses = [self._passes.implicit_step(inflow, span) for inflow in self._inflows.T]
            jacobian = self._jacobian + np.transpose([self._effect(shift) for shift in responses])
            inverse = np.linalg.pinv(jacobian) if np.isfinite(jacobian).all() else jacobian
            self._by_span[span] = np.transpose(responses), inverse
        return self._by_span[span]

    def precondition(self, guess: Floats, implied: Floats) -> Floats:
        """The `implied` masses, plus what the loop would add once it saw them replace `guess`.

        All three are (N, 1 or 2, S), for N nodes.
        """
        if self._is_weak:
            return implied
        changes = (implied - guess).reshape(len(guess), -1)
        added = np.zeros_like(changes)
        for node, span in enumerate(self._passes.spans[:-1], start=1):
            added[node] = added[node - 1]
            if span > 0:
                responses, inverse = self._step_matrices(round(span, 9))
                carried = self._passes.implicit_step(added[node - 1] / span, span)
                added[node] = carried - responses @ inverse @ self._effect(changes[node] + carried)
        return implied + np.nan_to_num(added).reshape(guess.shape)
