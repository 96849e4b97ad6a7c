"""Turnover in one year of a path whose rates change."""

import numpy as np

from analytic.moments.rate_paths import RatePath, year_in_steps
from analytic.moments.spans import Span, Step
from analytic.moments.statistics import turnover_moments

# How far the mean line's rates may move in a year, per year, for one step to do, and for two.
# Either way turnover is then right to about 1e-7.
_NEARLY_CONSTANT = 1e-5
_SMOOTH = 1e-2


def first_year_turnover(path: RatePath) -> dict[str, float]:
    """`Span.turnover` between dates 0 and 1, in as few steps as the rates allow."""
    movement = path.start @ np.ptp(path.rates, axis=0).sum(axis=1)
    has_jump = (np.diff(path.times) == 0).any()
    if has_jump or movement > _SMOOTH:
        steps = year_in_steps(path, 0, path.start)
    elif movement > _NEARLY_CONSTANT:
        steps = [Step(0.5, rates) for rates in path.halves(0, 1)]
    else:
        steps = [Step(1.0, path.halves(0, 1).mean(axis=0))]
    before, after = path.tables[:2]
    return turnover_moments(before, Span(path.ladder, steps).turnover(before, after, path.start))
