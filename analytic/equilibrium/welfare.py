"""Welfare as a consumption equivalent.

Over a horizon T, a path of consumption C(t) gives the utility

    U = ∫₀ᵀ exp(-ρt) u(C(t)) dt,   u(C) = C^(1-ψ) / (1-ψ), or ln C if ψ = 1.

Its equivalent is the constant C* with the same U. Utility is homothetic, so the
consumption-equivalent variation of a policy, the share by which the baseline's consumption must
rise at every date to match it, is C*(policy) / C*(baseline) - 1. That is the "welfare gain".

A model's `utility_term` v makes utility u(C exp(v)), the form that allows balanced growth (King,
Plosser and Rebelo 1988). All of the above then holds with ln C + v in place of ln C, and the gain
is still a share of consumption alone, with the baseline's v left as it is.

Between two nodes ln C is linear, so each piece integrates exactly, however long the step.
"""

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
    """ln C*, the log of the constant consumption that is as good as a path.

    Parameters
    ----------
    times : (N,) years from 0, in order. A repeated date marks a jump.
    log_consumption : (N,) ln C at those dates.
    later_growth : the growth of consumption per year after the last date.
    discount_rate : ρ, per year.
    risk_aversion : ψ, the inverse of the elasticity of intertemporal substitution.
    horizon : T in years, or None for all time.

    Raises
    ------
    InputError : utility over all time is infinite, since ρ ≤ (1 - ψ) × `later_growth`.
    """
    rho, power = discount_rate, 1 - risk_aversion
    if horizon is None:
        decay = min(rho, rho - power * later_growth)
        if decay <= 0:
            raise InputError("utility over all time is infinite here; give a horizon")
        horizon = _E_FOLDS_TO_FOREVER / decay
    times, logs = _up_to(horizon, times, log_consumption, later_growth)

    # If x is linear over a span h, ∫ exp(x) dt = h exp(x₀) exprel(Δx), with exprel = (eˣ - 1)/x.
    spans = np.diff(times)
    total_weight = -np.expm1(-rho * horizon) / rho  # ∫ exp(-ρt) dt.
    if abs(power) < 1e-7:  # Log utility.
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
