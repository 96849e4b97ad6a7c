"""Comparative statics: the Jacobian of a balanced growth path's moments in the parameters.

A model that can be linearized (`solvers/linearization.py`) has no solver's noise near its solution.
One short forward difference then gives each column, and two wide steps of all parameters at once
show whether a cutoff is near. If one is, or the model cannot be linearized, central differences are
taken, and a derivative whose two sides disagree is reported as undefined.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analytic.ladders.ladder import Floats
from tradeladder.core.capabilities import linearization, some_moments
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import (
    InputError,
    ModelWarning,
    SolveError,
    raise_together,
    unknown_name,
)
from tradeladder.core.finite_differences import central_differences, forward_differences, pointwise
from tradeladder.core.parameters import (
    Parameters,
    continuous_names,
    field_of,
    name_fault,
    named_values,
)
from tradeladder.core.vectors import element_names, given_twice

# Steps are relative to a parameter's size, or to this if it is smaller.
_SMALLEST_SIZE = 0.01
_SHORT_STEP = 5e-7  # Balances rounding, near 1e-13 in a moment, against curvature.
_WIDE_STEP = 1e-4  # A cutoff within this distance makes a derivative undefined.
_KINK = 0.05  # How much the derivatives on the two sides may differ, as a share of the larger.
_NOISE = 1e-9  # Changes in a moment below this share of it are the solver's.

MomentsAt = Callable[[Parameters], Floats]


def _continuous_parameters(model: Parameters, names: Sequence[str] | None) -> list[str]:
    """The parameters asked for, or else all that are real numbers. A vector is its elements."""
    values = model.to_dict()
    real = continuous_names(model)
    asked = real if names is None else [names] if isinstance(names, str) else list(names)
    raise_together(given_twice(asked))
    chosen = [one for name in asked for one in element_names(name, values)]
    raise_together(
        name_fault(model, name, f"parameter of {model.model_name}", real)
        or f"{name} is not continuous, so nothing has a derivative in it"
        for name in chosen
        if name not in real
    )
    return chosen


def _chosen_moments(known: Mapping[str, float], names: Sequence[str] | None) -> list[str]:
    """The moments asked for, or else all."""
    chosen = list(known) if names is None else list(names)
    raise_together(unknown_name("moment", name, known) for name in chosen if name not in known)
    return chosen


def moment_jacobian(
    solved: Any, moments: Sequence[str] | None, parameters: Sequence[str] | None
) -> pd.DataFrame:
    """The derivative of each moment in each parameter.

    Parameters
    ----------
    solved : a balanced growth path.
    moments, parameters : names; None for all moments, and for all continuous parameters.

    Returns
    -------
    A row for each moment and a column for each parameter, in the moment's units per unit of the
    parameter. An entry is NaN, with a warning, where a cutoff or a corner leaves it undefined.
    """
    model = solved.parameters
    asked = [moments] if isinstance(moments, str) else moments
    moments = _chosen_moments(some_moments(solved, asked), asked)
    parameters = _continuous_parameters(model, parameters)
    nearby = linearization(model, solved)
    is_linearized = nearby is not None

    def moments_at(changed: Parameters) -> Floats:
        found = some_moments(nearby(changed) if nearby else changed.solve(), moments)
        return np.array([found.get(name, np.nan) for name in moments])

    with recorded_warnings(show=False), np.errstate(all="ignore"):
        nearby_moments = _NearbyMoments(model, parameters, moments_at)
        jacobian = nearby_moments.forward() if is_linearized else None
        if jacobian is None or not nearby_moments.predicts_wide_steps(jacobian):
            jacobian = nearby_moments.central()
    table = pd.DataFrame(
        jacobian,
        pd.Index(moments, name="moment"),
        pd.Index(parameters, name="parameter"),
    )
    for name, column in table.items():
        if undefined := int(column.isna().sum()):
            message = (
                f"{undefined} moment(s) have no derivative in {name}: they jump or kink at a "
                f"cutoff or corner within {_WIDE_STEP:.2%} of {name} = "
                f"{named_values(model)[str(name)]:g}"
            )
            warnings.warn(message, ModelWarning, stacklevel=3)
    return table


def _size(model: Parameters, name: str) -> float:
    """A parameter's size, or less near an open limit, where moments bend most."""
    value = named_values(model)[name]
    bounds = field_of(model, name).metadata
    limits = [getattr(one, side) for one in bounds for side in ("gt", "lt") if hasattr(one, side)]
    near = min((5 * abs(value - limit) for limit in limits), default=np.inf)
    return min(max(abs(value), _SMALLEST_SIZE), near)


class _NearbyMoments:
    """The M moments as a function of moves in the P parameters called `names`."""

    def __init__(self, model: Parameters, names: Sequence[str], moments_at: MomentsAt) -> None:
        self._model, self._names, self._moments_at = model, names, moments_at
        self._sizes = np.array([_size(model, name) for name in names])
        self._values = named_values(model)
        self._origin = np.zeros(len(names))
        self._base = moments_at(model)
        self._noise = 100 * _NOISE * np.maximum(np.abs(self._base), 1e-3)

    def _moved(self, move: Floats) -> Parameters | None:
        """The parameters after a (P,) move, or None if it leaves their allowed range."""
        pairs = zip(self._names, move.tolist(), strict=True)
        changes = {name: self._values[name] + x for name, x in pairs if x}
        try:
            return self._model.replace(**changes)
        except InputError:
            return None

    def _moments(self, move: Floats) -> Floats | None:
        """(M,) None outside the allowed range, and NaN where the model does not solve."""
        if (moved := self._moved(move)) is None:
            return None
        try:
            return self._moments_at(moved)
        except SolveError:
            return np.full_like(self._base, np.nan)

    def forward(self) -> Floats:
        """(M, P) the Jacobian from one short step in each parameter."""
        steps = _SHORT_STEP * self._sizes
        return forward_differences(pointwise(self._moments), self._origin, steps, self._base)

    def predicts_wide_steps(self, jacobian: Floats) -> bool:
        """Whether a Jacobian predicts a wide step of all parameters at once, up and then down."""
        # Unequal lengths keep two parameters from moving one cutoff by amounts that cancel.
        steps = _WIDE_STEP * (1 + np.sqrt(2) * np.arange(len(self._names)) % 1) * self._sizes
        for signed in (steps, -steps):
            move = signed * [self._moved(alone) is not None for alone in np.diag(signed)]
            moments = self._moments(move)
            if moments is None:
                return False
            allowed = _KINK / 5 * np.abs(jacobian) @ np.abs(move) + self._noise
            if not (np.abs(moments - self._base - jacobian @ move) <= allowed).all():
                return False
        return True

    def central(self) -> Floats:
        """(M, P) the Jacobian by central differences; NaN where the two sides disagree."""
        steps = _WIDE_STEP * self._sizes
        jacobian, first, second = central_differences(
            pointwise(self._moments), self._origin, steps, self._base, edge_order=2
        )
        allowed = _KINK * np.maximum(np.abs(first), np.abs(second)) + self._noise[:, None] / steps
        return np.where(np.abs(first - second) <= allowed, jacobian, np.nan)
