"""Monte Carlo along a solved transition."""

from collections.abc import Callable

from abm.runs.request import Request
from abm.runs.results import Run
from abm.runs.simulators import simulator_of
from analytic.equilibrium.transition import Transition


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
    request = Request(
        lines=lines,
        years=years,
        seed=seed,
        replications=replications,
        threads=threads,
        engine=engine,
        progress=progress,
    )
    simulator = simulator_of(getattr(transition, "parameters", None))
    return simulator.simulate_transition(transition, request)
