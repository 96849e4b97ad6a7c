"""The driver behind every ladder model's transition: it lengthens and refines the path.

A model supplies a `PathSolver`, which solves on one grid. The driver makes the horizon long enough
to reach the new balanced growth path, and the step short enough not to matter for welfare.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from analytic.equilibrium.economy import LARGE_MASS_AT_CAP, Economy, warn_about_cap
from analytic.equilibrium.transition import Start, Transition
from analytic.ladders.ladder import FOREIGN, HOME, Floats, Integers
from tradeladder.core.errors import InputError, SolveError, require_convergence
from tradeladder.core.parameters import Parameters, Schedule

WELFARE_TOLERANCE = 1e-4
DEFAULT_STEP = 0.125
_MOST_HALVINGS = 4


class PathSolver:
    """Solves one experiment's paths from its start.

    Attributes
    ----------
    resting : the path without a change, if it is the balanced growth path and needs no solving.
    at_cap, crowded_cap : (S,) the states at the ladder's edge, and the share of lines there that
        earns a warning.
    spans : years after the last change to try in turn.
    end_tolerance : how near the last distribution must come, summed over states.
    checked_horizons : those at which the step must not matter for welfare; None is all time.
    checks_at_half_step : whether the path is compared with a finer one, and not a rougher one.
    """

    resting: Transition | None = None
    at_cap: Any
    crowded_cap: float = LARGE_MASS_AT_CAP
    spans: Sequence[float] = tuple(2e3 * 4.0**n for n in range(7))
    end_tolerance: float = 1e-4
    checked_horizons: Sequence[float | None] = (None,)
    checks_at_half_step: bool = False

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        """The path until `years` after the last change. `rough` is one on a rougher grid."""
        raise NotImplementedError

    def without_change(self, before: Parameters, schedule: Schedule) -> Schedule:
        """The baseline's schedule. The same dates give the same grid, so errors cancel."""
        return [(date, before) for date, _ in schedule]


def checked_transition(
    before: Parameters, solver: PathSolver, schedule: Schedule, step: float | None
) -> Transition:
    """The path, with its step halved until a factor of two moves welfare by under 0.01 point."""
    step = (step or DEFAULT_STEP) * (1 if solver.checks_at_half_step else 2)
    rough = _long_enough(before, solver, schedule, step, None)
    for _ in range(_MOST_HALVINGS):
        # A solver may have shortened the step by itself.
        step = rough.diagnostics.get("step", step) / 2
        fine = _long_enough(before, solver, schedule, step, rough)
        change = _welfare_change(rough, fine, solver.checked_horizons)
        if change < WELFARE_TOLERANCE:
            break
        rough = fine
    require_convergence("refining the time step", change, WELFARE_TOLERANCE, "Try a smaller step.")
    path, other = (rough, "half") if solver.checks_at_half_step else (fine, "double")
    peak = max(float((one.distributions @ solver.at_cap).max()) for one in (path, path.baseline))
    detail = f"up to {peak:.1%} of lines sit at max_gap along the transition"
    warn_about_cap(peak, solver.crowded_cap, detail)
    checks = {f"welfare_change_at_{other}_step": change, "peak_mass_at_cap": peak}
    return replace(path, diagnostics=path.diagnostics | checks)


def _long_enough(
    before: Parameters,
    solver: PathSolver,
    schedule: Schedule,
    step: float,
    rough: Transition | None,
) -> Transition:
    """The path and its baseline, over a horizon at which both have arrived."""
    flat = solver.without_change(before, schedule)
    for years in solver.spans:
        if rough is not None and schedule[-1][0] + years < rough.times[-1] / 2:
            continue  # The rougher path needed longer than this.
        baseline = solver.resting or _measured(
            before, solver.solve(flat, step, years, rough and rough.baseline)
        )
        if solver.resting is None and list(schedule) == list(flat):  # Nothing changes.
            path = baseline
        else:
            path = _measured(before, solver.solve(schedule, step, years, rough))
        distance = max(one.diagnostics.get("distance_at_end", 0) for one in (path, baseline))
        if distance <= solver.end_tolerance:
            return replace(path, reference=baseline)
    raise SolveError(
        f"the transition is still {distance:.2g} from its balanced growth path after "
        f"{years:,.0f} years. That path may not be unique, or innovation may be too rare."
    )


def _measured(before: Parameters, path: Transition) -> Transition:
    reach = {
        "years_solved": float(path.times[-1]),
        "nodes": len(path.times),
        "distance_at_end": float(np.abs(path.distributions[-1] - path.final.distribution).sum()),
    }
    return replace(path, parameters=before, diagnostics={**path.diagnostics, **reach})


def _welfare_change(rough: Transition, fine: Transition, horizons: Sequence[float | None]) -> float:
    changes = [
        (1 + rough._gain(horizon, country)) / (1 + fine._gain(horizon, country)) - 1
        for horizon in horizons
        for country in (HOME, FOREIGN)
    ]
    return float(np.abs(changes).max())


def starting_point(economy: Economy, start: Any) -> Start | None:
    """The state that `start` describes, or None for the balanced growth path.

    Unless `start` says otherwise, productivity is at the table's `unit_levels`.
    """
    if start is None or (isinstance(start, str) and start == "balanced"):
        return None
    if not isinstance(start, Start):
        lines = economy.ladder.distribution(start, economy.distribution)
        return Start(lines, lines * economy.table.unit_levels)
    if len(start.lines) != economy.ladder.size:
        raise InputError("start comes from an economy with another max_gap")
    return start


def require_symmetric(model: Parameters, lines: Floats, mirror: Integers | None) -> None:
    """Refuse a start that treats the countries of a symmetric model differently."""
    if mirror is not None and np.abs(lines - lines[mirror]).max() > 1e-8:
        raise InputError(
            f"the {model.model_name} model is symmetric, so a start must give Foreign's leads "
            "the same masses as Home's"
        )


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
