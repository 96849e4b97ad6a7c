"""Jacobians by finite differences, for the solvers, calibration and the delta method.

For a function f from N numbers to M, and a step h in its j-th argument, column j is

    forward    (f(x + h) - f(x)) / h                      error O(h)
    central    (f(x + h) - f(x - h)) / 2h                 error O(h²)
    one-sided  (4 f(x + h) - 3 f(x) - f(x + 2h)) / 2h     error O(h²), at the edge of f's domain

Callers choose the steps, since a good one depends on how noisy f is. They also say where its
domain ends, by giving None there, and the step is then taken to the other side.

Points are asked for in batches, so that workers can share them. A calibration's checkpoint is
keyed by the bytes of each batch, and later points depend on the last digits of earlier Jacobians.
So reordering these points, or this arithmetic, would stop stored checkpoints from resuming.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tradeladder.core.arrays import Floats

Function = Callable[[Floats], Sequence[Floats | None] | Floats]
"""From (K, N) points to the (M,) values at each; None at a point outside the domain."""


def pointwise(function: Callable[[Floats], Floats | None]) -> Function:
    """A `Function` from one that takes a single (N,) point."""
    return lambda points: [function(point) for point in points]


def where_finite(values: Iterable[Floats]) -> list[Floats | None]:
    """A batch's values, where any NaN or infinity puts a point outside the domain."""
    return [value if np.isfinite(value).all() else None for value in values]


def forward_differences(function: Function, point: Floats, steps: Floats, value: Floats) -> Floats:
    """The Jacobian from one step in each argument, or from the opposite step at an edge.

    Parameters
    ----------
    function : what to differentiate.
    point : (N,) where.
    steps : (N,) one for each argument, of either sign.
    value : (M,) the function at `point`.

    Returns
    -------
    (M, N) the Jacobian. A column is NaN if both steps leave the domain.
    """
    moves = np.diag(steps)
    found, outside = _evaluated(function(point + moves), len(value))
    if outside.any():
        found[outside] = _evaluated(function(point - moves[outside]), len(value))[0]
    return (found - value).T / np.where(outside, -steps, steps)


class CentralDifferences(NamedTuple):
    """A Jacobian, and the two one-step quotients behind it. Each is (M, N).

    `first` and `second` are the backward and the forward quotient or, at an edge, those of the
    nearer and the farther step. They nearly agree unless the function has a kink or a jump there.
    """

    jacobian: Floats
    first: Floats
    second: Floats


def neighbors(point: Floats, steps: Floats) -> Floats:
    """(2N, N) the points of central differences: every step up, and then every step down."""
    return np.vstack([point + np.diag(steps), point - np.diag(steps)])


def central_differences(
    function: Function,
    point: Floats,
    steps: Floats,
    value: Floats | None = None,
    *,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    edge_order: Literal[1, 2] = 1,
) -> CentralDifferences:
    """The Jacobian from a step up and a step down in each argument.

    Parameters
    ----------
    function : what to differentiate. It is first called with the `neighbors` of `point`.
    point : (N,) where.
    steps : (N,) one for each argument, all positive.
    value : (M,) the function at `point`. Without it, that is computed only if an edge needs it,
        and `first` and `second` may be NaN.
    bounds : the lowest and the highest value of any argument. Steps are cut short at them.
    edge_order : where one side is outside the domain, 1 makes do with the step on the other side,
        and 2 takes a second step there. Order 2 is not for use with `bounds`.

    Returns
    -------
    The Jacobian and its one-step quotients. A column is NaN if no side lies in the domain.
    """
    points = neighbors(point, steps).clip(*bounds)
    values = list(function(points))
    if value is None and any(one is None for one in values):
        value = function(point[None])[0]
    if value is None:
        size = next((len(one) for one in values if one is not None), 1)
        value = np.full(size, np.nan)
    found, outside = _evaluated(values, len(value))
    # The point itself stands in for a neighbor outside the domain, which gives order 1.
    found[outside], points[outside] = value, point
    above, below = np.split(found, 2)
    upper, lower = (np.diag(half) for half in np.split(points, 2))
    jacobian = _quotient(above - below, upper - lower)
    first, second = _quotient(value - below, point - lower), _quotient(above - value, upper - point)

    none_above, none_below = np.split(outside, 2)
    if edge_order == 2 and (edge := none_above != none_below).any():
        inward = np.where(none_above, -steps, steps)
        near = np.where(none_above[:, None], below, above)[edge]
        far = _evaluated(function(point + 2 * np.diag(inward)[edge]), len(value))[0]
        first[:, edge] = (near - value).T / inward[edge]
        second[:, edge] = (far - near).T / inward[edge]
        jacobian[:, edge] = (3 * first[:, edge] - second[:, edge]) / 2
    return CentralDifferences(jacobian, first, second)


def _evaluated(values: Iterable[Floats | None], size: int) -> tuple[Floats, NDArray[np.bool_]]:
    """(K, size) a batch's values, and (K,) which points are outside the domain. Those are NaN."""
    values = list(values)
    rows = [np.full(size, np.nan) if one is None else one for one in values]
    outside = np.array([one is None for one in values], bool)
    return np.array(rows, float).reshape(len(rows), size), outside


def _quotient(changes: Floats, widths: Floats) -> Floats:
    """(M, N) from (N, M) changes over (N,) widths; NaN where a width is zero."""
    return changes.T / np.where(widths > 0, widths, np.nan)
