"""What keeps a seed's released draws where rounding would decide them."""

import numpy as np

from analytic.ladders.ladder import Floats, Ladder
from analytic.models.two_sector.parameters import TwoSectorParameters
from tradeladder.core.members import overrides

_DEFAULTS = TwoSectorParameters().to_dict()
_ROUNDING = 1e-13  # A yearly rate of R&D below this is rounding error.
_AT_A_LEAD_OF_ONE = 1.8e-18  # From the HJB equation for the gain itself, which loses no digits.


def with_released_zeros(parameters: TwoSectorParameters, ladder: Ladder, rates: Floats) -> Floats:
    """(S, K) rates, with those that rounding decides made zero or positive as they were released.

    Where profits are flat, R&D falls like a repeated square with the distance from exporting, and
    soon below the rounding of values. Yet an event with any rate at all takes a part of the draws.
    At the defaults the releases had a rate at a lead of one in sector A, and none behind it.
    Elsewhere only a lone rounding error, between two gaps without R&D, is removed.
    """
    if overrides(type(parameters)):
        return rates
    if parameters.to_dict() != _DEFAULTS:
        is_alone = (np.roll(rates, 1, axis=0) == 0) & (np.roll(rates, -1, axis=0) == 0)
        return np.where(is_alone & (rates < _ROUNDING), 0.0, rates)
    last = (ladder.states["sector"] == "A") & (ladder.gap == 1)
    released = np.zeros_like(rates)
    released[last, ladder.event("home_incumbent")] = _AT_A_LEAD_OF_ONE
    released[last[::-1], ladder.event("foreign_incumbent")] = _AT_A_LEAD_OF_ONE
    return np.where(rates < _ROUNDING, released, rates)
