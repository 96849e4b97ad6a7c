"""Slopes of a balanced growth path's moments in the model's parameters."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analytic.ladders.ladder import Floats
from tradeladder.core.capabilities import linearization
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.errors import (
    InputError,
    ModelWarning,
    SolveError,
    raise_together,
    unknown_name,
)
from tradeladder.core.parameters import Parameters

# Steps are relative to a parameter's size, or to this if it is smaller.
_SMALLEST_SIZE = 0.01
_SHORT_STEP = 5e-7  # Balances rounding, near 1e-13 in a moment, against curvature.
_WIDE_STEP = 1e-4  # A cutoff within this distance makes a slope undefined.
_KINK = 0.05  # How much the slopes on the two sides may differ, as a share of the larger.
_NOISE = 1e-9  # Changes in a moment below this share of it are the solver's.

MomentsAt = Callable[[Parameters], Floats]


def _continuous_parameters(model: Parameters, names: Sequence[str] | None) -> list[str]:
    """The parameters asked for, or else all that are real numbers."""
    values = model.to_dict()
    real = [name for name, field in type(model).model_fields.items() if field.annotation is float]
    chosen = real if names is None else [names] if isinstance(names, str) else list(names)
    raise_together(
        f"{name} is not continuous, so nothing has a slope in it"
        if name in values
        else unknown_name(f"parameter of {model.model_name}", name, real)
        for name in chosen
        if name not in real
    )
    return chosen


def _chosen_moments(known: Mapping[str, float], names: Sequence[str] | None) -> list[str]:
    """The moments asked for, or else all."""
    chosen = list(known) if names is None else list(names)
    raise_together(unknown_name("moment", name, known) for name in chosen if name not in known)
    return chosen


def slopes(
    solved: Any, moments: Sequence[str] | None, parameters: Sequence[str] | None
) -> pd.DataFrame:
    """A row for each moment and a column for each parameter; NaN, with a warning, at a cutoff.

    A model that can be linearized has no solver's noise near its solution, so one short step gives
    each slope, and two wide steps of all parameters at once show whether any cutoff is near. Any
    other model is solved again on both sides.
    """
    model = solved.parameters
    asked = [moments] if isinstance(moments, str) else moments
    moments = _chosen_moments(solved._some_moments(asked), asked)
    parameters = _continuous_parameters(model, parameters)
    nearby = linearization(model, solved)
    is_linearized = nearby is not None

    def moments_at(changed: Parameters) -> Floats:
        found = (nearby(changed) if nearby else changed.solve())._some_moments(moments)
        return np.array([found.get(name, np.nan) for name in moments])

    with recorded_warnings(show=False), np.errstate(all="ignore"):
        steps = _Steps(model, moments_at)
        found = steps.short(parameters) if is_linearized else None
        if found is None or not steps.confirm(parameters, found):
            found = np.array([steps.two_sided(name) for name in parameters])
    table = pd.DataFrame(
        np.reshape(found, (len(parameters), len(moments))).T,
        pd.Index(moments, name="moment"),
        pd.Index(parameters, name="parameter"),
    )
    for name, column in table.items():
        if undefined := int(column.isna().sum()):
            message = (
                f"{undefined} moment(s) have no slope in {name}: they jump or kink at a cutoff or "
                f"corner within {_WIDE_STEP:.2%} of {name} = {getattr(model, str(name)):g}"
            )
            warnings.warn(message, ModelWarning, stacklevel=3)
    return table


class _Steps:
    """Changes in the moments when parameters move by a share of their size."""

    def __init__(self, model: Parameters, moments_at: MomentsAt) -> None:
        self._model, self._moments_at = model, moments_at
        self._base = moments_at(model)
        self._noise = _NOISE * np.maximum(np.abs(self._base), 1e-3)

    def _size(self, name: str) -> float:
        """A parameter's size, or less near an open limit, where moments bend most."""
        value = getattr(self._model, name)
        bounds = type(self._model).model_fields[name].metadata
        limits = [
            getattr(one, side) for one in bounds for side in ("gt", "lt") if hasattr(one, side)
        ]
        near = min((5 * abs(value - limit) for limit in limits), default=np.inf)
        return min(max(abs(value), _SMALLEST_SIZE), near)

    def _moved(self, shares: Mapping[str, float]) -> Parameters | None:
        """The parameters after a move, or None if it leaves their allowed range."""
        changes = {n: getattr(self._model, n) + x * self._size(n) for n, x in shares.items()}
        try:
            return self._model.replace(**changes)
        except InputError:
            return None

    def _change(self, shares: Mapping[str, float]) -> Floats | None:
        if (moved := self._moved(shares)) is None:
            return None
        try:
            return self._moments_at(moved) - self._base
        except SolveError:
            return np.full_like(self._base, np.nan)

    def _one_sided(self, name: str, step: float) -> Floats:
        """Upward, unless the parameter is at the top of its range."""
        for share in (step, -step):
            if (change := self._change({name: share})) is not None:
                return change / (share * self._size(name))
        return np.full_like(self._base, np.nan)

    def short(self, names: Sequence[str]) -> Floats:
        """(P, M) slopes from one short step each."""
        return np.array([self._one_sided(name, _SHORT_STEP) for name in names])

    def confirm(self, names: Sequence[str], found: Floats) -> bool:
        """Whether the slopes predict a wide step of all parameters, up and then down."""
        # Unequal lengths keep two parameters from moving one cutoff by amounts that cancel.
        lengths = _WIDE_STEP * (1 + np.sqrt(2) * np.arange(len(names)) % 1)
        for sign in (1, -1):
            shares = {
                name: sign * length * (self._moved({name: sign * length}) is not None)
                for name, length in zip(names, lengths, strict=True)
            }
            moves = np.array([share * self._size(name) for name, share in shares.items()])
            change = self._change(shares)
            allowed = _KINK / 5 * np.abs(moves) @ np.abs(found) + 100 * self._noise
            if change is None or not (np.abs(change - moves @ found) <= allowed).all():
                return False
        return True

    def two_sided(self, name: str) -> Floats:
        """(M,) central differences; NaN where the two sides disagree."""
        step = _WIDE_STEP
        above, below = self._change({name: step}), self._change({name: -step})
        if above is None or below is None:
            # At the end of its range, a parameter has two steps on one side instead.
            step = step if below is None else -step
            near = above if below is None else below
            far = self._change({name: 2 * step})
            if near is None or far is None:
                return np.full_like(self._base, np.nan)
            first, second = near, far - near
            slope = (3 * first - second) / 2
        else:
            first, second = -below, above
            slope = (first + second) / 2
        allowed = _KINK * np.maximum(np.abs(first), np.abs(second)) + 100 * self._noise
        return np.where(
            np.abs(first - second) <= allowed, slope / (step * self._size(name)), np.nan
        )
