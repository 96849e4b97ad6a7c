"""Which parameters a noisy Jacobian identifies, and how they respond to the moments.

Nothing here depends on the units of the moments or of the parameters. M is the number of
moments, and P that of parameters.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import Floats

_MARGIN = 2.5  # Over the size that noise alone would have.


@dataclass(frozen=True, eq=False)
class Slopes:
    """(M, P) derivatives of moments in parameters, and the positive typical error of each."""

    values: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class _Signal:
    """The part of a Jacobian above its noise: (rows * left) diag(sizes) (right * columns)."""

    rows: Floats
    columns: Floats
    left: Floats
    sizes: Floats
    right: Floats


def _noise_scales(noise: Floats) -> tuple[Floats, Floats]:
    """Units (M, 1) and (P,) in which every row and column of noise has a mean square of one."""
    columns = noise.max(axis=0)
    for _ in range(200):
        rows = np.sqrt(np.mean((noise / columns) ** 2, axis=1, keepdims=True))
        columns = np.sqrt(np.mean((noise / rows) ** 2, axis=0))
    return rows, columns


def _signal(slopes: Slopes) -> _Signal:
    """The rank rule: a singular value counts if noise alone could not have made it.

    With k directions taken out, an (M - k, P - k) matrix of unit noise is left, whose largest
    singular value is about sqrt(M - k) + sqrt(P - k).
    """
    rows, columns = _noise_scales(slopes.noise)
    left, sizes, right = np.linalg.svd(slopes.values / rows / columns, full_matrices=False)
    taken = np.arange(len(sizes))
    from_noise = np.sqrt(len(rows) - taken) + np.sqrt(len(columns) - taken)
    rank = int(np.cumprod(sizes > _MARGIN * from_noise).sum())
    return _Signal(rows, columns, left[:, :rank], sizes[:rank], right[:rank])


def unidentified(slopes: Slopes) -> NDArray[np.bool_]:
    """(P,) whether a parameter has more part in a flat direction than noise would give it."""
    signal = _signal(slopes)
    count = len(signal.columns)
    flat = np.eye(count) - signal.right.T @ signal.right
    loadings = np.linalg.norm(flat, axis=0)
    # Unit noise tilts a flat direction towards a parameter by its row of the pseudo-inverse.
    tilts = np.linalg.norm(signal.right / signal.sizes[:, None], axis=0)
    doubt = 2 * _MARGIN * np.sqrt(count - len(signal.sizes)) * tilts
    # Every flat direction has a loading of 1 / sqrt(P) or more, so none goes unreported.
    return loadings > np.clip(doubt, 1e-9, 0.5 / np.sqrt(count))


def identified_part(slopes: Slopes) -> tuple[Floats, Floats]:
    """(M, rank) moves of the moments, and the (P, rank) moves of the parameters that make them."""
    signal = _signal(slopes)
    return signal.rows * signal.left, signal.right.T / signal.sizes / signal.columns[:, None]


def sensitivity(slopes: Slopes, root: Floats) -> Floats:
    """(P, M) (G'WG)⁻¹G'W with W = root' root, at G's rank; NaN for unidentified parameters."""
    moves, to_parameters = identified_part(slopes)
    basis, triangle = np.linalg.qr(root @ moves)
    matrix = to_parameters @ np.linalg.solve(triangle, basis.T @ root)
    matrix[unidentified(slopes)] = np.nan
    return matrix
