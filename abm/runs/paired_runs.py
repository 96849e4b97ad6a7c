"""Simulate a policy and its baseline on the same random numbers."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from abm.engines.histories import Histories
from abm.engines.schedules import Schedule, expected_statistics
from abm.engines.simpy_engine import simpy_histories
from abm.engines.steady import Block
from abm.engines.tally import yearly_statistics
from abm.engines.thinning import thinned_histories
from abm.runs.influence import Pull, pull_variables, pulls
from abm.runs.paired_moments import SERIES, by_year, estimate, over_all_years
from abm.runs.request import Request
from abm.runs.results import Run, run_dataset
from abm.runs.sizes import Limits, check_engine, refuse_huge
from abm.workers.jobs import run_jobs
from analytic.core.errors import InputError
from analytic.core.limits import MAX_REPLICATION_YEARS, MAX_TRANSITION_YEARS
from analytic.core.parameters import Parameters
from analytic.equilibrium.transition import Transition
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import PREFIXES, Floats

_LIMITS = Limits(years=(1, MAX_TRANSITION_YEARS))
_DEFAULT_LINES = {"numba": 50_000, "simpy": 1_000}
_BLOCKS = 128
_CANDIDATES_AT_ONCE = 500_000
_PREFIXES = dict(zip(SERIES, ("", "baseline_", "effect_on_"), strict=True))
_UNITS = {"units": "rates per year, shares as fractions, markups gross"}


@dataclass(frozen=True, eq=False)
class _Pair:
    """The policy's schedule and the baseline's."""

    schedules: Sequence[Schedule]
    engine: str
    seed: int

    @cached_property
    def bounds(self) -> Floats:
        """(S, K) the highest rates. Rates are linear between knots, so a knot has the highest."""
        return np.max([one.rates.max(axis=0) for one in self.schedules], axis=0)

    @cached_property
    def candidates(self) -> float:
        """The most candidate events that a line sees on average; one a year at least."""
        return max(float(self.bounds.max(axis=0).sum()), 1.0) * self.schedules[0].years

    def _histories(self, block: Block) -> list[Histories]:
        if self.engine == "numba":
            return thinned_histories(self.schedules, self.bounds.max(axis=0), self.seed, block)
        # With common bounds, a line's two runs agree until they first decide a candidate apart.
        return [
            simpy_histories(
                one.ladder,
                self.bounds,
                one.start,
                seed=self.seed,
                replication=block.replication,
                lines=block.lines,
                years=one.years,
                rate_at=one.rate_at,
            )
            for one in self.schedules
        ]

    def tally(self, block: Block) -> list[dict[str, Floats]]:
        """Each arm's statistics by date, summed over a block's lines, and its `last_states`."""
        totals: list[dict[str, Floats]] = [{} for _ in self.schedules]
        size = max(int(_CANDIDATES_AT_ONCE / self.candidates), 1)
        for first in range(0, len(block.lines), size):
            part = Block(block.replication, block.lines[first : first + size])
            for total, one, lines in zip(
                totals, self.schedules, self._histories(part), strict=True
            ):
                for name, values in _sums(one, lines).items():
                    total[name] = total.get(name, 0.0) + values
        return totals


def _sums(schedule: Schedule, histories: Histories) -> dict[str, Floats]:
    by_line = yearly_statistics(histories, schedule.tables, schedule.levels)
    seen, ladder = histories.observe(), schedule.ladder
    if schedule.tables[0].scaled:
        productivity = seen.productivity(ladder, schedule.levels)
        by_line |= {f"{prefix}level": productivity[..., c] for c, prefix in enumerate(PREFIXES)}
    sums = {name: values.sum(axis=0) for name, values in by_line.items()}
    return sums | {"last_states": np.bincount(seen.state[:, -1], minlength=ladder.size)}


def _flat(paired: Mapping[str, Floats], names: Sequence[str]) -> dict[str, float]:
    return {
        _PREFIXES[series] + name: float(paired[name][position])
        for position, series in enumerate(SERIES)
        for name in names
    }


def _paired_pulls(schedules: Sequence[Schedule], lines: int) -> dict[str, Pull]:
    policy, baseline = (pulls(one, lines) for one in schedules)
    found: dict[str, Pull] = {}
    for name in policy.keys() & baseline.keys():
        by_series = (policy[name], baseline[name], policy[name].minus(baseline[name]))
        found |= {_PREFIXES[s] + name: pull for s, pull in zip(SERIES, by_series, strict=True)}
    return found


def paired_dataset(
    schedules: Sequence[Schedule],
    parameters: Parameters,
    settings: Mapping[str, Any],
    last_distribution: Floats,
    threads: int | None,
    progress: Callable[[int, int], None] | None,
) -> xr.Dataset:
    """The dataset of a `Run`. `last_distribution` is the solver's, for the cross-section test."""
    lines, replications = settings["lines"], settings["replications"]
    pair = _Pair(schedules, settings["engine"], settings["seed"])
    years, events = schedules[0].years, 2 * lines * replications * pair.candidates
    refuse_huge(pair.candidates / years, events, pair.engine)
    count = min(lines, -(-_BLOCKS // replications))
    spans = [range(*ends) for ends in itertools.pairwise(lines * np.arange(count + 1) // count)]
    blocks = [Block(replication, span) for replication in range(replications) for span in spans]
    threads = 1 if pair.engine == "simpy" else threads
    results = run_jobs(pair.tally, blocks, threads=threads, progress=progress)
    sums = [
        {name: np.array([block[name] for block in arm]) for name in arm[0]}
        for arm in zip(*results, strict=True)
    ]
    counts, _ = (arm.pop("last_states").sum(axis=0) for arm in sums)

    tables = [one.tables[0] for one in schedules]
    sizes = np.array([len(block.lines) for block in blocks], float)
    expected = [expected_statistics(one) for one in schedules]
    simulated, errors = estimate(over_all_years, tables, sums, sizes)
    names = [name for name, values in simulated.items() if np.isfinite(values).all()]
    paths, path_errors = estimate(by_year, tables, sums, sizes)
    each = [
        {name: v.reshape(replications, count, -1).sum(axis=1) / lines for name, v in arm.items()}
        for arm in sums
    ]

    def variable(paired: Mapping[str, Floats], *dimensions: str) -> tuple[Any, ...]:
        return ("measure", "series", *dimensions), np.array([paired[n] for n in names]), _UNITS

    ladder = schedules[0].ladder
    details = xr.Dataset(
        {
            "path": variable(paths, "year"),
            "path_standard_error": variable(path_errors, "year"),
            "exact_path": variable(by_year(tables, expected), "year"),
            "path_by_replication": variable(by_year(tables, each), "replication", "year"),
            "simulated_lines": ("state", counts, {"units": "lines at the last date"}),
            "exact_distribution": ("state", last_distribution, {"units": "share of lines"}),
        },
        {
            "measure": names,
            "series": list(SERIES),
            "year": ("year", np.arange(1, years + 1), {"long_name": "years since the change"}),
            "replication": np.arange(replications),
            "state": np.arange(ladder.size),
            **{name: ("state", values) for name, values in ladder.states.items()},
        },
    )
    columns = (_flat(one, names) for one in (simulated, errors, over_all_years(tables, expected)))
    simulated_column, error_column, exact_column = columns
    found = _paired_pulls(schedules, lines * replications)
    details = details.assign(pull_variables(found, simulated_column))
    return run_dataset(
        parameters, settings, simulated_column, error_column, exact_column, len(blocks) - 1, details
    )


def simulate_pair(transition: Transition, request: Request) -> Run:
    """`abm.simulate_transition` for a ladder model."""
    engine, threads, progress = request.engine, request.threads, request.progress
    check_engine(engine)
    counts = _LIMITS.sizes(request, lines=_DEFAULT_LINES[engine], replications=1)
    years = counts["years"]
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
