"""One entry point for simulating any model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from abm.engines.simpy_engine import LineEvent
from abm.runs.request import Request
from abm.runs.results import Run
from abm.runs.simulators import simulator_of
from tradeladder.core.parameters import Parameters


def simulate(
    economy: Any,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    *,
    replications: int | None = None,
    threads: int | None = None,
    engine: str = "numba",
    start: Mapping[str, Any] | ArrayLike | None = None,
    on_event: Callable[[LineEvent], object] | None = None,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate a finite set of product lines, observed at dates 0, 1, ..., `years`.

    Parameters
    ----------
    economy : a solved model, or parameters to solve first.
    lines : lines per replication; 100,000 by default, and 5,000 on the SimPy engine.
    seed : with the replication and the line, it fixes a line's path.
    replications : independent economies, pooled in the moments; one for a ladder by default.
    threads : all cores by default. Results do not depend on it.
    engine : "numba" or "simpy".
    start : coordinates like {"gap": 0}, or masses by state. By default, the invariant distribution.
    on_event : on the SimPy engine, called with each `LineEvent`, line by line and in time order.
    scheduler : the address of a dask.distributed scheduler to run on.
    checkpoint : a folder that keeps finished work, so that the same call resumes from it.
    progress : called with the tasks done and their total.
    """
    if isinstance(economy, Parameters):
        economy = economy.solve()
    request = Request(
        lines=lines,
        years=years,
        seed=seed,
        replications=replications,
        threads=threads,
        engine=engine,
        start=start,
        on_event=on_event,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    return simulator_of(getattr(economy, "parameters", None)).simulate(economy, request)
