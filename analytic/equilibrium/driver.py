"""What the transitions of the two symmetric models share: the grid, and checks of its accuracy."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from analytic.core.errors import InputError, SolveError, require_convergence
from analytic.equilibrium.transition import Schedule, Transition
from analytic.ladders.ladder import Floats, Integers

WELFARE_TOLERANCE = 1e-4
END_TOLERANCE = 1e-4

PathSolver = Callable[[Schedule, Floats, float, float, Transition | None], Transition]
"""Solves for a schedule, a start, a step and years to cover, given a rougher path or None."""


def widening_grid(dates: list[float], step: float, years: float) -> tuple[Floats, list[int]]:
    """Nodes, with each date after the first twice, and the regime in force at each."""
    times, regimes = [], []
    for regime, (begin, end) in enumerate(pairwise(dates)):
        nodes = np.linspace(begin, end, int(np.ceil((end - begin) / step)) + 1)
        times += nodes.tolist()
        regimes += [regime] * len(nodes)
    times.append(dates[-1])
    per_width = int(np.ceil(2 / step))
    while times[-1] < dates[-1] + years:
        times += (times[-1] + step * np.arange(1, per_width + 1)).tolist()
        step *= 2
    return np.array(times), regimes + [len(dates) - 1] * (len(times) - len(regimes))


def refuse_huge_grid(nodes: int, states: int, most_cells: int) -> None:
    """Raise `InputError` if a path would not fit in memory."""
    if nodes * states > most_cells:
        raise InputError(
            f"{nodes:,} dates of {states:,} states are over the limit of {most_cells:,} cells; "
            "use a longer step or a smaller max_gap"
        )


def checked_transition(
    balanced: Transition,
    mirror: Integers,
    solver: PathSolver,
    schedule: Schedule,
    start: Any,
    step: float | None,
) -> Transition:
    """The path, with its step halved until doubling it moves welfare by under 0.01 point.

    `balanced` is the balanced growth path before the change, as a path of one node.
    """
    before, lines = balanced.parameters, balanced.distributions[0]
    is_balanced = start is None or (isinstance(start, str) and start == "balanced")
    if not is_balanced:
        lines = balanced.final.ladder.distribution(start, lines)
    if np.abs(lines - lines[mirror]).max() > 1e-8:
        raise InputError(
            f"the {before.model_name} model is symmetric, so a start must give Foreign's leads "
            "the same masses as Home's"
        )

    def arrive(schedule: Schedule, step: float, rough: Transition | None) -> Transition:
        for years in 2e3 * 4.0 ** np.arange(7):
            path = solver(schedule, lines, step, years, rough)
            distance = float(np.abs(path.distributions[-1] - path.final.distribution).sum())
            if distance <= END_TOLERANCE:
                reach = {"years_solved": float(path.times[-1]), "nodes": len(path.times)}
                checks = path.diagnostics | reach | {"distance_at_end": distance}
                return replace(path, parameters=before, diagnostics=checks)
        raise SolveError(
            "the transition does not reach the new balanced growth path, which may not be unique"
        )

    def solve(step: float, rough: Transition | None = None) -> Transition:
        unchanged = balanced
        if not is_balanced:
            flat = [(date, before) for date, _ in schedule]
            unchanged = arrive(flat, step, rough and rough.baseline)
        return replace(arrive(schedule, step, rough), reference=unchanged)

    step = step or 0.125
    coarse = solve(2 * step)
    for _ in range(4):
        path = solve(step, coarse)
        change = abs(path.welfare_gain() - coarse.welfare_gain()) / (1 + path.welfare_gain())
        if change < WELFARE_TOLERANCE:
            break
        coarse, step = path, step / 2
    require_convergence("refining the time step", change, WELFARE_TOLERANCE, "Try a smaller step.")
    return replace(path, diagnostics=path.diagnostics | {"welfare_change_at_double_step": change})
