"""Where the trade policy model's transitions start: by default in 1981, six years after 1975."""

import numpy as np
from scipy.special import softmax

from analytic.equilibrium.driver import starting_point
from analytic.equilibrium.transition import Start, StartLike
from analytic.ladders.ladder import Floats
from analytic.models.trade_policy.economics import TradePolicyEconomics, balanced_path
from analytic.models.trade_policy.markets import gaps
from tradeladder.core.errors import InputError, raise_together, range_fault, unknown_name

ASSUMED_START = (
    "The 1975 distribution of gaps is assumed: a normal curve of width 4.5 steps with a mean of 7. "
    "The paper only draws its own."
)
YEARS_TO_1981 = 6.0


def normal_gaps(parameters: TradePolicyEconomics, mean: float = 7.0, width: float = 4.5) -> Floats:
    """Shares of lines by gap: a normal curve cut at the cap and shifted to `mean`, in steps.

    The defaults are an assumed stand-in for 1975.
    """
    from scipy.optimize import brentq  # It is slow to import, and every command would pay.

    gap = gaps(parameters)
    cap = parameters.max_gap
    raise_together([range_fault("mean", mean, -100, 100), range_fault("width", width, 0.1, 100)])
    if not abs(mean) < cap:
        raise InputError(
            f"a mean gap of {mean:g} needs a max_gap above it, not {cap}; choose another start"
        )

    def shares(center: float) -> Floats:
        return np.asarray(softmax(-(((gap - center) / width) ** 2) / 2))

    return shares(brentq(lambda center: shares(center) @ gap - mean, -1e6, 1e6, maxiter=500))


def state_from(model: TradePolicyEconomics, start: StartLike | None) -> Start:
    """The state that `start` describes. Off the BGP, each of Home's firms has quality one."""
    economy = balanced_path(model)
    if isinstance(start, str) and start != "balanced":
        if start != "1975":
            raise InputError(unknown_name("start", start, ["1975", "balanced"]))
        start = normal_gaps(model)
    balanced = Start(economy.distribution, economy.distribution * np.asarray(economy.levels))
    return starting_point(economy, start) or balanced
