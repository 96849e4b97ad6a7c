"""Simulate a solved ladder model, and measure its moments with standard errors."""

import hashlib
import itertools
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from abm.engines.schedules import constant_schedule
from abm.engines.steady import Block, CompiledEngine, Engine, SimpyEngine
from abm.panels.recording import Recorder
from abm.runs.digests import table_digest
from abm.runs.influence import pull_variables, pulls
from abm.runs.request import Request
from abm.runs.results import Run, run_dataset
from abm.runs.sizes import Limits, check_engine, refuse_huge
from abm.workers.jobs import run_jobs
from analytic.core.errors import InputError
from analytic.equilibrium.economy import Economy
from analytic.ladders.ladder import Floats
from analytic.moments.exact import expected_moments
from analytic.moments.statistics import moments_from

DEFAULT_LINES = {"numba": 100_000, "simpy": 5_000}
_BLOCKS, _BLOCKS_PER_TASK = 256, 8


def checked_sizes(request: Request) -> dict[str, int]:
    """The sizes of a run at constant rates."""
    check_engine(request.engine)
    return Limits().sizes(request, lines=DEFAULT_LINES[request.engine], replications=1)


def simulate_ladder(economy: Economy, request: Request) -> Run:
    """`abm.simulate` for a ladder model."""
    sizes = checked_sizes(request)
    lines, years, seed, replications = sizes.values()
    engine, start, on_event = request.engine, request.start, request.on_event
    threads, scheduler, checkpoint = request.threads, request.scheduler, request.checkpoint
    if on_event is not None and not (engine == "simpy" and scheduler is checkpoint is None):
        raise InputError("on_event needs engine='simpy', with no scheduler or checkpoint")
    table = economy.table
    first = economy.distribution
    if start is not None:
        first = table.ladder.distribution(start, economy.distribution)
    total = table.rates.sum(axis=1)
    events = lines * years * replications * max(float(economy.distribution @ total), 0.1)
    refuse_huge(total.max(), events, engine)

    levels = economy.levels if economy.levels is not None and start is None else None
    levels = np.ones(table.ladder.size) if levels is None else np.ascontiguousarray(levels, float)
    simulator: Engine = CompiledEngine(table, first, levels, years, seed)
    if engine == "simpy":
        simulator, threads = SimpyEngine(table, first, levels, years, seed, on_event), 1
    settings = {
        **sizes,
        "engine": engine,
        "start": None if start is None else dict(start) if isinstance(start, Mapping) else first,
    }
    blocks = _blocks(lines, replications)
    results = run_jobs(
        simulator.tally_all,
        [blocks[i : i + _BLOCKS_PER_TASK] for i in range(0, len(blocks), _BLOCKS_PER_TASK)],
        threads=threads,
        scheduler=scheduler,
        checkpoint=checkpoint,
        fingerprint="" if checkpoint is None else _fingerprint(economy, simulator, settings),
        progress=request.progress,
        model_digest="" if checkpoint is None else table_digest(table, first, levels),
    )
    dataset = _dataset(economy, simulator, settings, blocks, results)
    recorder = Recorder(simulator, lines, replications, stationary=start is None)
    return Run(dataset, recorder.panel(), recorder.events())


def _blocks(lines: int, replications: int) -> list[Block]:
    """The groups behind the standard errors. They do not depend on who computes them."""
    count = min(lines, -(-_BLOCKS // replications))
    edges = [lines * i // count for i in range(count + 1)]
    spans = [range(*pair) for pair in itertools.pairwise(edges)]
    return [Block(replication, span) for replication in range(replications) for span in spans]


def _fingerprint(economy: Economy, simulator: Engine, settings: Mapping[str, Any]) -> str:
    described = [economy.parameters.to_dict(), settings]
    text = json.dumps(described, default=lambda value: value.tolist()).encode()
    return hashlib.sha256(text + simulator.table.rates.round(7).tobytes()).hexdigest()


def jackknife(
    formulas: Callable[[dict[str, Floats]], dict[str, Floats]],
    sums: Mapping[str, Floats],
    sizes: Floats,
) -> tuple[dict[str, float], dict[str, float]]:
    """Moments and their standard errors, from independent blocks' sums and numbers of lines."""
    total = {name: values.sum() for name, values in sums.items()}
    pooled = formulas({name: total[name] / sizes.sum() for name in sums})
    without = formulas({name: (total[name] - sums[name]) / (sizes.sum() - sizes) for name in sums})
    defined = [name for name, value in pooled.items() if np.isfinite(value)]
    with np.errstate(invalid="ignore"):
        errors = {name: float(np.std(without[name]) * np.sqrt(len(sizes) - 1)) for name in defined}
    return {name: float(pooled[name]) for name in defined}, errors


def _dataset(
    economy: Economy,
    simulator: Engine,
    settings: Mapping[str, Any],
    blocks: list[Block],
    results: list[dict[str, np.ndarray]],
) -> xr.Dataset:
    table, years = economy.table, simulator.years
    names = [name for name in results[0] if name != "last_states"]
    sums = {name: np.concatenate([result[name] for result in results]) for name in names}
    sizes = np.array([len(block.lines) for block in blocks], float)
    simulated, errors = jackknife(lambda mean: moments_from(table, mean, years), sums, sizes)
    shape, lines = (settings["replications"], -1), settings["lines"]
    each = moments_from(
        table, {name: sums[name].reshape(shape).sum(axis=1) / lines for name in sums}, years
    )

    exact, final = economy.moments, economy.distribution
    if settings["start"] is not None:
        exact = expected_moments(table, simulator.start, simulator.levels, years)
        final = economy.distribution_at(years, simulator.start)
    counts = np.sum([result["last_states"] for result in results], axis=0)
    details = economy.to_xarray().drop_dims("moment")
    details["simulated_lines"] = ("state", counts, {"units": "lines at the last date"})
    details["exact_distribution"] = ("state", final, {"units": "share of lines at the last date"})
    details = details.assign_coords(moment=list(simulated), replication=np.arange(shape[0]))
    details["by_replication"] = (
        ("moment", "replication"),
        np.array([each[name] for name in simulated]),
        {"units": "rates per year, shares as fractions, markups gross"},
    )
    schedule = constant_schedule(table, simulator.start, simulator.levels, years)
    details = details.assign(pull_variables(pulls(schedule, int(sizes.sum())), simulated))
    freedom = len(blocks) - 1
    return run_dataset(economy.parameters, settings, simulated, errors, exact, freedom, details)
