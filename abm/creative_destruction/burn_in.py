"""Economies near their steady state, from which runs and transitions both start."""

import warnings

from abm.creative_destruction.world import VarietyEconomy
from abm.runs.request import Limits, Request
from analytic.models.creative_destruction import CreativeDestruction
from tradeladder.core.errors import InputError, ModelWarning
from tradeladder.core.limits import (
    MAX_ECONOMIES,
    MAX_ECONOMY_YEARS,
    MAX_VARIETIES,
    MAX_VARIETY_YEARS,
)

BURN_IN = 300  # Years simulated before any is measured.
_LARGE_IMBALANCE = 0.02


class _EconomyLimits(Limits):
    """A line is a variety here, and a replication is a whole economy."""

    def sizes(self, request: Request) -> dict[str, int]:
        """As `Limits.sizes`. The total work is limited too, counting the burn-in."""
        sizes = super().sizes(request)
        if sizes["lines"] * (sizes["years"] + BURN_IN) * sizes["replications"] > MAX_VARIETY_YEARS:
            raise InputError(f"this run is over the limit of {MAX_VARIETY_YEARS:.0e} variety-years")
        return sizes


LIMITS = _EconomyLimits(
    lines=(200, MAX_VARIETIES),
    years=(1, MAX_ECONOMY_YEARS),
    replications=(2, MAX_ECONOMIES),  # Standard errors come from the differences between them.
    default_lines={"numba": 20_000},
    default_replications=8,
)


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
