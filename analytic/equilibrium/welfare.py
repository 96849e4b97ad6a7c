"""The welfare integral: what a path of consumption is worth."""

import numpy as np
from scipy.special import exprel

from analytic.ladders.ladder import Floats
from tradeladder.core.errors import InputError

_E_FOLDS_TO_FOREVER = 40  # Later utility weighs under 1e-17.


def log_equivalent(
    times: Floats,
    log_consumption: Floats,
    *,
    later_growth: float,
    discount_rate: float,
    risk_aversion: float,
    horizon: float | None,
) -> float:
    """The log of the constant consumption that is as good as a path, over `horizon` years.

    Utility is the integral of exp(-ρt) C^(1-ψ)/(1-ψ). Log consumption is linear between `times`,
    where a repeated one marks a jump, and grows at `later_growth` a year after the last. A horizon
    of None is all time.
    """
    rho, power = discount_rate, 1 - risk_aversion
    if horizon is None:
        decay = min(rho, rho - power * later_growth)
        if decay <= 0:
            raise InputError("utility over all time is infinite here; give a horizon")
        horizon = _E_FOLDS_TO_FOREVER / decay
    times, logs = _up_to(horizon, times, log_consumption, later_growth)

    # Each piece between two nodes integrates in closed form.
    spans = np.diff(times)
    total_weight = -np.expm1(-rho * horizon) / rho
    if abs(power) < 1e-7:
        # By parts: each rise in log consumption counts from when it happens to the horizon.
        weights = np.exp(-rho * times)
        remaining = weights[:-1] * exprel(-rho * spans) - weights[-1]
        return float(logs[0] + remaining @ np.diff(logs) / (rho * total_weight))
    exponent = power * logs - rho * times
    utility = (np.exp(exponent[:-1]) * exprel(np.diff(exponent))) @ spans
    return float(np.log(utility / total_weight) / power)


def _up_to(horizon: float, times: Floats, logs: Floats, growth: float) -> tuple[Floats, Floats]:
    """The path, cut short or carried on so that its last node is the horizon."""
    logs = np.append(logs, logs[-1] + growth * horizon)
    times = np.append(times, times[-1] + horizon)
    end = int(np.searchsorted(times, horizon))
    last = np.interp(horizon, times[end - 1 : end + 1], logs[end - 1 : end + 1])
    return np.append(times[:end], horizon), np.append(logs[:end], last)
