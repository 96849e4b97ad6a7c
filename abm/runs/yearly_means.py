"""The figures of a run along a path: each is the mean of its values in the years that it covers."""

from collections.abc import Iterable, Mapping

import numpy as np

from analytic.ladders.ladder import Floats

PREFIX_OF_SERIES = {"policy": "", "baseline": "baseline_", "effect": "effect_on_"}


def means_over_years(
    yearly: Mapping[str, Floats], measures: Iterable[str], prefixes: Iterable[str]
) -> dict[str, Floats]:
    """Each series of each measure, averaged over the last axis, which is the year.

    A year in which a measure is undefined, such as a ratio of two counts that are both zero, is
    left out. It is left out of every series, so that a moment stays its baseline plus its effect.

    Parameters
    ----------
    yearly : the values by year, under each prefix followed by each measure's name.
    prefixes : those of the series, as in `PREFIX_OF_SERIES`.
    """
    prefixes = list(prefixes)
    defined = {
        name: np.all([np.isfinite(yearly[prefix + name]) for prefix in prefixes], axis=0)
        for name in measures
    }
    with np.errstate(invalid="ignore"):
        return {
            prefix + name: np.where(years, yearly[prefix + name], 0).sum(-1) / years.sum(-1)
            for prefix in prefixes
            for name, years in defined.items()
        }
