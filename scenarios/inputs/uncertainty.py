"""What a calibration passes on in its scenario: the estimates' covariance and its warnings."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from tradeladder.core.errors import InputError, ModelWarning, raise_together, unknown_name
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import RecordLike


class Uncertainty(pydantic.BaseModel):
    """The table [uncertainty] of a scenario file.

    Attributes
    ----------
    names, estimates, covariance : the estimated parameters; empty if the targets had no errors.
    tied : for each parameter that followed an estimated one, that one's name.
    warnings : what every result from these estimates must repeat.
    """

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, strict=True
    )

    names: list[str] = []
    estimates: list[float] = []
    covariance: list[list[float]] = []
    tied: dict[str, str] = {}
    warnings: list[str] = []


def read_uncertainty(table: RecordLike, model: Parameters, path: Path) -> Uncertainty:
    """A file's table, checked. A parameter that is no longer at its estimate is left out."""
    try:
        given = Uncertainty(**table)
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: {_worded(error.errors()[0])}") from None
    raise_together(f"{path}, [uncertainty]: {fault}" for fault in _faults(given, model))
    values = model.to_dict()
    # Rounding by hand to the six digits that are printed is no change.
    is_kept = np.isclose([values[name] for name in given.names], given.estimates, 1e-5, 1e-12)
    kept = np.flatnonzero(is_kept)
    names = [given.names[index] for index in kept]
    if changed := [name for name in given.names if name not in names]:
        message = (
            f"{', '.join(changed)} no longer has its calibrated value, so intervals treat it as "
            "known and keep the other estimates as they were"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)
    return Uncertainty(
        names=names,
        estimates=[values[name] for name in names],
        covariance=[[given.covariance[row][column] for column in kept] for row in kept],
        tied={
            name: like
            for name, like in given.tied.items()
            if like in names and np.isclose(values[name], values[like], 1e-5, 1e-12)
        },
        warnings=given.warnings,
    )


def _worded(fault: Mapping[str, Any]) -> str:
    key = fault["loc"][0]
    if fault["type"] == "extra_forbidden":
        return unknown_name("key of [uncertainty]", key, Uncertainty.model_fields)
    return f"uncertainty.{key}: {fault['msg'].lower()}"


def _faults(given: Uncertainty, model: Parameters) -> list[str]:
    real = [name for name, value in model.to_dict().items() if isinstance(value, float)]
    named = [*given.names, *given.tied, *given.tied.values()]
    faults = [unknown_name("continuous parameter", n, real) for n in named if n not in real]
    count = len(given.names)
    if len({*given.names, *given.tied}) < count + len(given.tied):
        faults.append("a parameter is named twice")
    if {len(given.estimates), len(given.covariance), *map(len, given.covariance)} != {count}:
        faults.append("each name needs an estimate, and a row and a column of the covariance")
    elif count and not is_covariance(np.array(given.covariance)):
        faults.append("the covariance must be symmetric and positive semidefinite")
    return faults


def is_covariance(matrix: np.ndarray) -> bool:
    """Whether a square matrix could be a covariance, up to rounding in print."""
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.diag(matrix))
        sizes[sizes == 0] = 1
        correlation = matrix / np.outer(sizes, sizes)
    if not (np.isfinite(correlation).all() and np.allclose(correlation, correlation.T, atol=1e-6)):
        return False
    return bool(np.linalg.eigvalsh(correlation)[0] > -1e-3)
