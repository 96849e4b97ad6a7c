"""Horizons: the years after an announcement at which effects are shown and welfare is counted."""

import math
from collections.abc import Sequence

import numpy as np

from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_YEARS

Horizons = float | Sequence[float | None] | None
"""One horizon in years, or several. None is the long run, and for welfare all time."""

ALL_TIME = math.inf
_MOST_HORIZONS = 200


def horizon_list(horizons: Horizons, *, any_number: bool = False) -> list[float]:
    """Check one horizon or several.

    Parameters
    ----------
    horizons : years, from 0.01 to `MAX_YEARS`, or None.
    any_number : whether to allow more than 200. A table of effects computes every moment at each
        horizon, whereas a policy search needs only welfare.

    Returns
    -------
    The years in the order given, with `ALL_TIME` for None.
    """
    given = [ALL_TIME if one is None else one for one in np.ravel(np.array(horizons, object))]
    if not given:
        raise InputError("a horizon must be given, in years or as None for all time")
    if len(given) > _MOST_HORIZONS and not any_number:
        raise InputError(f"{len(given):,} horizons are over the limit of {_MOST_HORIZONS}")
    raise_together(range_fault("horizon", one, 0.01, MAX_YEARS) for one in given if one != ALL_TIME)
    return [float(years) for years in given]


def require_whole_years(model_name: str, horizons: Sequence[float]) -> None:
    """Refuse horizons that a model which is simulated year by year cannot stop at."""
    for years in horizons:
        if not float(years).is_integer():
            given = "all time" if years == ALL_TIME else f"{years:g}"
            raise InputError(
                f"{model_name} is simulated in whole years, so each horizon must be a whole "
                f"number of years, not {given}"
            )
