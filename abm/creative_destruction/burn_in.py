"""Economies near their steady state, from which runs and transitions both start."""

import warnings

from abm.creative_destruction.world import VarietyEconomy
from abm.runs.sizes import Limits
from analytic.models.creative_destruction import CreativeDestruction
from tradeladder.core.errors import InputError, ModelWarning
from tradeladder.core.limits import (
    MAX_ECONOMIES,
    MAX_ECONOMY_YEARS,
    MAX_VARIETIES,
    MAX_VARIETY_YEARS,
)

BURN_IN = 300
_LARGE_IMBALANCE = 0.02
_LIMITS = Limits(
    lines=(200, MAX_VARIETIES), years=(1, MAX_ECONOMY_YEARS), replications=(2, MAX_ECONOMIES)
)


def checked_sizes(
    lines: int | None, years: int, seed: int, replications: int | None, threads: int | None
) -> dict[str, int]:
    """A run's sizes, with this model's defaults and within its limits."""
    lines, replications = (
        20_000 if lines is None else lines,
        8 if replications is None else replications,
    )
    settings = _LIMITS.checked(lines, years, seed, replications, threads)
    if settings["lines"] * (years + BURN_IN) * settings["replications"] > MAX_VARIETY_YEARS:
        raise InputError(f"this run is over the limit of {MAX_VARIETY_YEARS:.0e} variety-years")
    return settings


def burnt_in(
    parameters: CreativeDestruction, settings: dict[str, int], replication: int
) -> VarietyEconomy:
    """One replication's economy, near its steady state."""
    world = VarietyEconomy(parameters, settings["lines"], settings["seed"], replication)
    for _ in range(BURN_IN):
        world.step()
    return world


def warn_of_imbalance(imbalance: float) -> None:
    """Warn if trade is so lumpy that no wage comes near balancing it."""
    if imbalance > _LARGE_IMBALANCE:
        message = (
            f"a few varieties carry most trade, which is {imbalance:.0%} off balance on average; "
            "use more lines, or with CES demand a higher barrier or pareto_shape"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)
