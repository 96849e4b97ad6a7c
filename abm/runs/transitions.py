"""Monte Carlo along a solved transition."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abm.engines.schedules import Schedule
from abm.runs.paired_runs import paired_dataset
from abm.runs.results import Run
from abm.runs.sizes import Limits, check_engine
from analytic.core.errors import InputError
from analytic.core.limits import MAX_REPLICATION_YEARS, MAX_TRANSITION_YEARS
from analytic.equilibrium.transition import Transition
from analytic.ladders.event_table import EventTable

_LIMITS = Limits(years=(1, MAX_TRANSITION_YEARS))
_DEFAULT_LINES = {"numba": 50_000, "simpy": 1_000}


def simulate_transition(
    transition: Transition,
    *,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    engine: str = "numba",
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate the same lines with and without a change, observed at dates 0, 1, ..., `years`.

    Date 0 is just before the change, so the first year's flows include its impact. Each moment
    comes three times: `entry_rate`, `baseline_entry_rate` and `effect_on_entry_rate`. In
    `to_xarray()`, `path`, `path_standard_error`, `exact_path` and `path_by_replication` give them
    by year: stocks at the year's end, and flows during it.

    Parameters
    ----------
    lines : per replication; 50,000 by default, and 1,000 on the SimPy engine.
    replications : independent economies, pooled in the moments. A fan chart shows their spread.
    threads : all cores by default. Results do not depend on it.
    engine : "numba" shares all random numbers between the two runs of a line. "simpy" shares them
        until the runs first differ, so its effects have wider errors.
    progress : called with the tasks done and their total.
    """
    if not isinstance(transition, Transition):
        raise InputError(f"cannot simulate a {type(transition).__name__}; pass a solved transition")
    check_engine(engine)
    lines = _DEFAULT_LINES[engine] if lines is None else lines
    counts = _LIMITS.checked(
        lines, years, seed, 1 if replications is None else replications, threads
    )
    if counts["replications"] * years > MAX_REPLICATION_YEARS:
        raise InputError(
            f"replications times years must be {MAX_REPLICATION_YEARS:,} at most, since each "
            "replication's yearly path is kept"
        )
    settings = {
        **counts,
        "engine": engine,
        "schedule": [(date, parameters.to_dict()) for date, parameters in transition.schedule],
        "notes": list(transition.notes),
    }
    before = transition.baseline.table_at(0)
    pair = [_schedule(path, before, int(years)) for path in (transition, transition.baseline)]
    last = transition.distribution_at(years)
    return Run(paired_dataset(pair, transition.parameters, settings, last, threads, progress))


def _schedule(path: Transition, before: EventTable, years: int) -> Schedule:
    tables = [path.table_at(date) for date in range(years + 1)]
    ladder = tables[0].ladder
    between = [path.table_at(date) for date, _ in path.schedule if 0 < date < years]
    for other in (table.ladder for table in tables + between):
        if other.step_size != ladder.step_size or (other.probability != ladder.probability).any():
            raise InputError(
                "a simulation needs the sizes of innovations to be fixed after date 0; change "
                "step_size or jump_curvature at once, not later or in phases"
            )
    tables[0] = replace(before, ladder=ladder)
    # Rates stay as they are beyond the solver's last node.
    times = np.append(path.times, max(path.times[-1], years) + 1.0)
    nodes = np.arange(np.searchsorted(times, years) + 1)
    rates = np.ascontiguousarray(path.rates[nodes.clip(max=len(path.times) - 1)], float)
    start = np.maximum(path.distributions[0], 0)
    return Schedule(times[nodes], rates, tables, start / start.sum(), path.levels)
