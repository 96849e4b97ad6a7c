"""What a new step size does to productivity in a closed economy.

Gaps stay the same in steps, so a new step size stretches every lead. With two countries, Home's
productivity stays and Foreign's jumps. In a closed economy Home is only a label, so both firms
move, and it is the geometric mean of their productivities that stays. Home's productivity in a
line is then multiplied by exp(Δ gap / 2), where Δ is the change in the log step. In a model by
`lead` it is the frontier that stays, so Home's is multiplied by exp(Δ min(gap, 0)).

`before` and `after` are the models on the two sides of the change. Masses are (1 or 2, S): shares
of lines μ and, in a scaled model, of Home's productivity q. With j that jump in logs, μ
stays, and q becomes q exp(j) / Σ q exp(j). In an open economy, or if the step stays, j is zero.
"""

import numpy as np

from analytic.declared.system import System
from analytic.ladders.ladder import HOME, Floats


def _log_jumps(before: System, after: System) -> Floats:
    """(S,) the jump in the log of Home's productivity."""
    return _both_log_jumps(before, after)[:, HOME]


def _both_log_jumps(before: System, after: System) -> Floats:
    """(S, 2) the jump in the log of each firm's productivity."""
    stretch = after.ladder.log_step - before.ladder.log_step if after.model.closed else 0.0
    leads = np.outer(after.ladder.gap, [1, -1])
    return stretch * (np.minimum(leads, 0) if after.model._follows_frontier else leads / 2)


def is_resized(before: System, after: System) -> bool:
    """Whether a change makes productivity jump."""
    return after.model.closed and after.ladder.log_step != before.ladder.log_step


def masses_after(before: System, after: System, masses: Floats) -> Floats:
    """The masses just after a change, from those just before it."""
    jumps = _log_jumps(before, after)
    if not (after.model.scaled and jumps.any()):
        return masses
    productivity = masses[1] * np.exp(jumps)
    return np.array([masses[0], productivity / productivity.sum()])


def trend_jump(before: System, after: System, masses: Floats) -> float:
    """The jump in the log of the trend, given the masses just before the change.

    It is ln Σ q exp(j) in a scaled model, whose trend is mean productivity, and otherwise Σ μ j.
    """
    jumps = _log_jumps(before, after)
    if after.model.scaled and jumps.any():
        return float(np.log(masses[1] @ np.exp(jumps)))
    return float(masses[0] @ jumps)


def value_factor(before: System, after: System, jump: float) -> Floats | float:
    """Values times marginal utility just before a foreseen change, over those just after it.

    In utility a firm's value does not jump, but the units in which the solver holds it do. With J
    the trend's `jump` and ψ risk aversion, it is exp((1 - ψ)J) for values per unit of output.
    For values per unit of a firm's own productivity it is (S, 2): exp(j - ψJ), with each firm's j.
    """
    if not is_resized(before, after):
        return 1.0
    curvature = after.risk_aversion
    if not after.model.scaled:  # Values are per unit of output.
        return float(np.exp((1 - curvature) * jump))
    return np.exp(_both_log_jumps(before, after) - curvature * jump)
