"""Whether a model's conditions determine its unknowns.

Small residuals do not show that. Two conditions that say the same hold along a whole curve, and
a condition with no root may come as near zero as one likes while its unknown runs off to a limit.
The first shows as a singular Jacobian, and the second as a Newton step that never shortens.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from analytic.declared.blocks import Unknown
from analytic.ladders.ladder import Floats
from analytic.solvers.roots import find_root
from tradeladder.core.errors import SolveError
from tradeladder.core.finite_differences import central_differences, pointwise

Equations = Callable[[Floats], Floats]

_STEP = 1e-3  # Wide, so that a condition on a small scale still moves by more than its noise.
_NOISE = 1e-10  # What the game's own tolerance may leave in a condition.
_WEAK = 1e-3  # A singular value below this, with each row of length one, may be a zero.
_PROBE = 0.05  # How far from one solution another is looked for.


class ConditionsError(SolveError):
    """The conditions have no solution, or no single one."""


def is_plainly_regular(root: Floats, trials: Sequence[tuple[Floats, Floats]]) -> bool:
    """Whether a search's own trials show that the Jacobian at its root has full rank.

    Near the root, a trial's residuals over its distance are the Jacobian times a unit vector. If
    those of several trials span every direction, so does the Jacobian. This costs no more solves.

    Parameters
    ----------
    root : (n,) the positions found.
    trials : each trial's (n,) positions and (n,) residuals.
    """
    distances = [np.linalg.norm(position - root) for position, _ in trials]
    slopes = [
        excess / distance
        for (_, excess), distance in zip(trials, distances, strict=True)
        # Nearer trials are mostly rounding, and farther ones feel the curvature.
        if 1e-8 < distance < 1e-4 and np.isfinite(excess).all()
    ]
    if len(slopes) < len(root):
        return False
    singular = np.linalg.svd(slopes, compute_uv=False)
    return bool(singular[-1] > 0.01 * max(singular[0], 1))


class Neighborhood:
    """The conditions around one point, in units in which their scales do not matter.

    Each position is measured in its own size, and each condition in the length of its row of the
    Jacobian. A scaled residual is then a distance to the points at which that condition holds.

    Parameters
    ----------
    equations : from (n,) positions to (n,) residuals; NaN where the game has no solution.
    position : (n,) the point. An entry beyond the `unknowns` is the log of the discount rate.
    """

    def __init__(
        self, equations: Equations, position: Floats, unknowns: Mapping[str, Unknown]
    ) -> None:
        self.position = position
        self._equations = equations
        self._unknowns = unknowns
        self._sizes = np.ones(len(position))
        for index, unknown in enumerate(unknowns.values()):
            self._sizes[index] = unknown._size(position[index])
        self._excess = equations(position)
        jacobian = self._jacobian()
        self.is_measured = bool(np.isfinite(jacobian).all())
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        lengths = np.linalg.norm(jacobian, axis=1)
        self._scales = np.where(lengths > 0, lengths, 1.0)
        left, singular, right = np.linalg.svd(jacobian / self._scales[:, None])
        self._left, self._singular, self._right = left.T, singular, right
        self._is_firm = singular > _WEAK
        self.rank = int(self._is_firm.sum())

    def _jacobian(self) -> Floats:
        """(n, n) by central differences, in the variables' own sizes. Mere noise counts as zero."""
        jacobian, backward, forward = central_differences(
            pointwise(lambda move: self._equations(self.position + move * self._sizes)),
            np.zeros(len(self.position)),
            np.full(len(self.position), _STEP),
            self._excess,
        )
        # A tiny change is real only if the two sides agree on it.
        is_noise = np.maximum(abs(forward), abs(backward)) * _STEP < _NOISE
        is_noise &= abs(forward - backward) > 0.1 * abs(forward + backward)
        return np.where(is_noise, 0.0, jacobian)

    def settled(self, start: Floats) -> Floats:
        """Where the conditions hold as well as they can, by moves in the firm directions only."""
        firm = self._is_firm
        directions = self._right[firm] * self._sizes

        def reduced(move: Floats) -> tuple[Floats, None]:
            excess = self._equations(start + move @ directions)
            return self._left[firm] @ (excess / self._scales), None

        root = find_root(reduced, np.zeros(self.rank), 1e-11, np.diag(self._singular[firm]), 30)
        return start + root.position @ directions

    @property
    def newton_step(self) -> float:
        """How far Newton's method would still move, relative to the unknowns' sizes."""
        firm = self._is_firm
        move = self._left[firm] @ (self._excess / self._scales) / self._singular[firm]
        return float(np.linalg.norm(move))

    def other_solution(self, tolerance: float) -> Floats | None:
        """A second point nearby at which every condition holds, if there is one."""
        for direction in self._right[~self._is_firm]:
            for length in (_PROBE, -_PROBE):
                other = self.settled(self.position + length * direction * self._sizes)
                misses = abs(self._equations(other))
                if (misses <= np.minimum(tolerance, 1e-8 * self._scales)).all():
                    return other
        return None

    def distances(self, other: Floats) -> Floats:
        """How far each unknown is from its position at `other`, relative to its size."""
        return (abs(other - self.position) / self._sizes)[: len(self._unknowns)]

    def differing(self, other: Floats, least: float) -> list[str]:
        """The unknowns whose distance from `other` is `least` or more of the largest one."""
        moved = self.distances(other)
        pairs = zip(self._unknowns, moved, strict=True)
        return [name for name, move in pairs if move >= least * moved.max()]

    def redundant(self) -> list[str]:
        """The conditions that add nothing to the others, or that nothing moves."""
        weights = abs(self._left[~self._is_firm]).max(axis=0, initial=0)
        pairs = zip(self._unknowns, weights, strict=False)
        return [name for name, weight in pairs if weight > 0.01]


def determined_root(
    equations: Equations, root: Floats, unknowns: Mapping[str, Unknown], tolerance: float
) -> Floats:
    """The positions of an isolated solution, or else a `ConditionsError` that names the unknowns.

    They are `root` itself, unless a condition is on so small a scale that the search stopped early.
    """
    near = Neighborhood(equations, root, unknowns)
    if not near.is_measured:  # The game fails next to the root, so there is nothing to go by.
        return root
    if near.newton_step > 1e-7:
        further = near.settled(root)
        far = Neighborhood(equations, further, unknowns)
        # At a root the steps end. Towards a limit they go on, until rounding hides the slope.
        has_run = near.distances(further).max() > _PROBE
        if has_run and (far.newton_step > _STEP or far.rank < near.rank):
            raise _no_root(near, further, unknowns)
        near = far
    if (other := near.other_solution(tolerance)) is not None:
        raise _undetermined(near, other, unknowns)
    return near.position


def _values(names: Sequence[str], position: Floats, unknowns: Mapping[str, Unknown]) -> str:
    at = dict(zip(unknowns, position, strict=False))
    return ", ".join(f"{name} = {unknowns[name]._value(at[name]):.4g}" for name in names)


def _no_root(
    near: Neighborhood, further: Floats, unknowns: Mapping[str, Unknown]
) -> ConditionsError:
    names = near.differing(further, 0.1)
    return ConditionsError(
        f"the conditions have no root in {' and '.join(names)}: they only come near zero as the "
        f"search runs off to a limit ({_values(names, near.position, unknowns)}). Check that each "
        "residual is a difference, such as demand / supply - 1. An unknown that may rest at its "
        "limit needs at_least."
    )


def _undetermined(
    near: Neighborhood, other: Floats, unknowns: Mapping[str, Unknown]
) -> ConditionsError:
    names, redundant = near.differing(other, 1e-3), near.redundant()
    if len(redundant) > 1:
        cause = f"The conditions of {' and '.join(redundant)} are not independent"
    else:
        cause = f"No unknown moves the condition of {' '.join(redundant or names)} there"
    return ConditionsError(
        f"the conditions do not determine {' and '.join(names)}: they hold at "
        f"{_values(names, near.position, unknowns)}, and also at {_values(names, other, unknowns)} "
        f"(their Jacobian is singular). {cause}. Each unknown needs a condition of its own that "
        "has a root; by Walras's law, one market's clearing follows from the others'."
    )
