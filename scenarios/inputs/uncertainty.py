"""What a calibration passes on in its scenario: the estimates' covariance and its warnings."""

import itertools
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from scenarios.inputs.estimated_changes import TO, new_values
from tradeladder.core.errors import InputError, ModelWarning, raise_together, unknown_name
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import RecordLike
from tradeladder.core.vectors import by_element, is_vector, whole_name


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


def read_uncertainty(
    table: RecordLike, model: Parameters, to: RecordLike, path: Path
) -> Uncertainty:
    """A file's table, checked. A parameter that is no longer at its estimate is left out.

    `to` is the scenario's change, whose size may be among the estimates.
    """
    values = by_element(model.to_dict()) | new_values(to)
    try:
        given = Uncertainty(**table)
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: {_worded(error.errors()[0])}") from None
    # A vector may have been set to fewer elements than were estimated, and a change left out.
    for name in [*given.names, *given.tied]:
        if is_vector(model.to_dict().get(whole_name(name))) or name.startswith(TO):
            is_number = type(values.get(name)) in (int, float)
            values[name] = float(values[name]) if is_number else np.nan
    raise_together(f"{path}, [uncertainty]: {fault}" for fault in _faults(given, values))
    # Rounding by hand to the six digits that are printed is no change.
    is_kept = np.isclose([values[name] for name in given.names], given.estimates, 1e-5, 1e-12)
    names = list(itertools.compress(given.names, is_kept))
    if changed := [name for name in given.names if name not in names]:
        message = (
            f"{', '.join(changed)} no longer has its calibrated value, so intervals treat it as "
            "known and keep the other estimates as they were"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)
    names += [
        n for n, like in given.tied.items() if np.isclose(values[n], values[like], 1e-5, 1e-12)
    ]
    kept = marginal(given, names)
    return kept.model_copy(update={"estimates": [values[name] for name in kept.names]})


def marginal(uncertainty: Uncertainty, names: Collection[str]) -> Uncertainty:
    """The uncertainty of just these estimated and tied parameters. Any other counts as known."""
    kept = [index for index, name in enumerate(uncertainty.names) if name in names]
    return Uncertainty(
        names=[uncertainty.names[index] for index in kept],
        estimates=[uncertainty.estimates[index] for index in kept],
        covariance=[[uncertainty.covariance[row][column] for column in kept] for row in kept],
        tied={n: like for n, like in uncertainty.tied.items() if n in names and like in names},
        warnings=uncertainty.warnings,
    )


def _worded(fault: Mapping[str, Any]) -> str:
    key = fault["loc"][0]
    if fault["type"] == "extra_forbidden":
        return unknown_name("key of [uncertainty]", key, Uncertainty.model_fields)
    return f"uncertainty.{key}: {fault['msg'].lower()}"


def _faults(given: Uncertainty, values: RecordLike) -> list[str]:
    real = [name for name, value in values.items() if isinstance(value, float)]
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
