"""A digest of what an engine simulates, by which a checkpoint knows its model."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats
from tradeladder.core._released_checkpoints import BOTH_FIRMS

_DIGITS = 6
_NOISE = 1e-14


def table_digest(table: EventTable, start: Floats, levels: Floats) -> str:
    """A hash of a table and of the lines at date 0, to about six digits.

    Formulas are left out: a checkpoint keeps statistics, and they are applied afterwards.
    """
    ladder = table.ladder
    exact = {"target": ladder.target, "steps": ladder.steps, "country": ladder.country}
    exact |= {"replaces": ladder.replaces, **table.rankings}
    arrays: dict[str, ArrayLike] = {
        "gap": ladder.gap,
        "step_size": ladder.step_size,
        "probability": ladder.probability,
        "rates": table.rates,
        "start": start,
        "productivity": start * levels,  # A level is ill-determined where no line starts.
        "jobs": table.employment,
        **table.firms.columns(),
        **{f"mean {name} {name in table.scaled}": v for name, v in table.quantities.items()},
    }
    described = {name: np.asarray(values, "<i8") for name, values in exact.items()}
    described |= {name: _rounded(values) for name, values in arrays.items()}
    digest = hashlib.sha256()
    for name, values in sorted(described.items()):
        digest.update(f"{name}{values.shape}".encode() + values.tobytes())
    return (BOTH_FIRMS if table.closed else "") + digest.hexdigest()


def _rounded(values: ArrayLike) -> np.ndarray:
    """Whole numbers that keep the leading digits of large values, and ignore noise around zero."""
    numbers = np.nan_to_num(np.asarray(values, float)).ravel()
    unit = np.clip(np.abs(numbers).max(), _NOISE * 10**_DIGITS, 1.0)
    # arcsinh is a log for large values and linear near zero: relative, then absolute, rounding.
    compressed = np.append(np.arcsinh(numbers / unit), np.log(unit))
    return np.rint(compressed * 10**_DIGITS).astype("<i8")
