"""The plan of a ladder model's run at constant rates."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abm.engines.histories import Histories
from abm.engines.steady import Block, CompiledEngine, Engine, SimpyEngine
from abm.panels.firm_rows import Past
from abm.panels.recording import Recorder
from abm.panels.records import Records
from abm.runs.estimates import BlockSums, blocks_of
from abm.runs.influence import InfluenceBound, influence_bounds, influence_variables
from abm.runs.pipeline import Plan, Tally, cross_section
from abm.runs.request import Limits, Request, refuse_huge
from abm.runs.results import Details
from analytic.equilibrium.economy import Economy, data_by_state
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats
from analytic.moments.exact import expected_moments
from analytic.moments.rate_paths import constant_path
from analytic.moments.statistics import moments_from
from tradeladder.core._released_checkpoints import BOTH_FIRMS
from tradeladder.core.errors import InputError

LIMITS = Limits(default_lines={"numba": 100_000, "simpy": 5_000})
BLOCKS = 256  # Groups of lines. Standard errors come from a jackknife over them.
_BLOCKS_PER_TASK = 8
_FEWEST_EVENTS_TO_SPLIT = 500_000
_DIGITS = 6  # Those of a table that count in its digest.
_NOISE = 1e-14


def lines_at_start(economy: Economy, start: Any) -> tuple[Floats, Floats]:
    """(S,) shares of lines at date 0 and Home's productivity, for the `start` that a user gave."""
    levels = economy.table.unit_levels
    if start is not None:
        return economy.ladder.distribution(start, economy.distribution), levels
    if economy.levels is not None:
        levels = np.ascontiguousarray(economy.levels, float)
    return economy.distribution, levels


def _histories_of_one_path(engine: Engine, block: Block) -> list[Histories]:
    return [engine.histories(block)]


def _engine(economy: Economy, request: Request, sizes: Mapping[str, int]) -> Engine:
    """The engine that was asked for, with the lines of date 0."""
    is_local = request.scheduler is None and request.checkpoint is None
    if request.on_event is not None and not (request.engine == "simpy" and is_local):
        raise InputError("on_event needs engine='simpy', with no scheduler or checkpoint")
    table = economy.table
    start, levels = lines_at_start(economy, request.start)
    if request.engine == "simpy":
        return SimpyEngine(table, start, levels, sizes["years"], sizes["seed"], request.on_event)
    return CompiledEngine(table, start, levels, sizes["years"], sizes["seed"])


class SteadyPlan(Plan):
    """Lines under a balanced growth path's rates, from its distribution or from another."""

    def __init__(self, economy: Economy, request: Request) -> None:
        sizes = LIMITS.sizes(request)
        self._economy = economy
        self._engine = engine = _engine(economy, request, sizes)
        self._path = constant_path(engine.table, engine.start, engine.levels, engine.years)
        self._is_stationary = request.start is None
        self._all_lines = sizes["lines"] * sizes["replications"]

        by_state = economy.table.rates.sum(axis=1)
        per_line = sizes["years"] * max(float(economy.distribution @ by_state), 0.1)
        refuse_huge(by_state.max(), self._all_lines * per_line, request.engine)

        self.parameters = economy.parameters
        self.states = economy.ladder.states
        self.settings = {**sizes, "engine": request.engine, "start": None}
        if isinstance(request.start, Mapping):
            self.settings["start"] = dict(request.start)
        elif request.start is not None:
            self.settings["start"] = self._engine.start
        blocks = blocks_of(sizes["lines"], sizes["replications"], BLOCKS)
        self._block_sizes = np.array([len(block.lines) for block in blocks], float)
        firsts = range(0, len(blocks), _BLOCKS_PER_TASK)
        self.tasks = [blocks[first : first + _BLOCKS_PER_TASK] for first in firsts]
        # Tasks and threads would cost a small run more than its events do.
        sees_tasks = (request.checkpoint, request.scheduler, request.progress) != (None,) * 3
        if self._all_lines * per_line < _FEWEST_EVENTS_TO_SPLIT and not sees_tasks:
            self.tasks = [blocks]
        self.work = self._engine.tally_all

    def identity(self) -> tuple[str, str]:
        engine = self._engine
        described = [self.parameters.to_dict(), self.settings]
        text = json.dumps(described, default=lambda value: value.tolist()).encode()
        fingerprint = hashlib.sha256(text + engine.table.rates.round(7).tobytes()).hexdigest()
        return fingerprint, table_digest(engine.table, engine.start, engine.levels)

    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        names = [name for name in tallies[0] if name != "last_states"]
        sums = {name: np.concatenate([tally[name] for tally in tallies]) for name in names}
        return BlockSums(sums, self._block_sizes, self.settings["replications"])

    def moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        return moments_from(self._engine.table, mean, self._engine.years)

    def exact(self, sums: BlockSums) -> Mapping[str, float]:
        if self._is_stationary:
            return self._economy.moments
        engine = self._engine
        return expected_moments(engine.table, engine.start, engine.levels, engine.years)

    def _influence(self) -> dict[str, InfluenceBound]:
        return influence_bounds(self._path, self._all_lines)

    def details(self, tallies: Sequence[Tally], sums: BlockSums, names: list[str]) -> Details:
        economy, engine = self._economy, self._engine
        last = economy.distribution
        if not self._is_stationary:
            last = economy.distribution_at(engine.years, engine.start)
        checks = cross_section(tallies, last) | influence_variables(self._influence(), names)
        variables, coordinates, attributes = data_by_state(economy)
        return Details(variables | checks, coordinates, attributes)

    def records(self, tallies: Sequence[Tally]) -> tuple[Records, Records]:
        engine = self._engine
        recorder = Recorder(
            [self._path],
            [Past(engine.table, engine.start if self._is_stationary else None)],
            partial(_histories_of_one_path, engine),
            engine.seed,
            self.settings["lines"],
            self.settings["replications"],
        )
        return recorder.panel(), recorder.events()


def table_digest(table: EventTable, start: Floats, levels: Floats) -> str:
    """A hash of a table and of the lines at date 0, to about six digits.

    A checkpoint knows its model by it. Formulas are left out: a checkpoint keeps statistics, and
    they are applied afterwards.
    """
    ladder = table.ladder
    exact = {"target": ladder.target, "steps": ladder.steps, "country": ladder.country}
    exact |= {"replaces": ladder.replaces, **table.rankings}
    arrays: dict[str, ArrayLike] = {
        "gap": ladder.gap,
        "step_size": ladder.step_size,
        "probability": ladder.probability,
        "rates": table.rates,
        "start": start,
        "productivity": start * levels,  # A level is ill-determined where no line starts.
        "jobs": table.employment,
        **table.firms.columns(),
        **{f"mean {name} {name in table.scaled}": v for name, v in table.quantities.items()},
    }
    if table.expansion is not None:
        exact |= {"expands": ladder.expands, "occupied": ladder.occupied}
        arrays["expansion"] = table.expansion
    described = {name: np.asarray(values, "<i8") for name, values in exact.items()}
    described |= {name: _rounded(values) for name, values in arrays.items()}
    digest = hashlib.sha256()
    for name, values in sorted(described.items()):
        digest.update(f"{name}{values.shape}".encode() + values.tobytes())
    return (BOTH_FIRMS if table.closed else "") + digest.hexdigest()


def _rounded(values: ArrayLike) -> np.ndarray:
    """Whole numbers that keep the leading digits of large values, and ignore noise around zero."""
    numbers = np.nan_to_num(np.asarray(values, float)).ravel()
    unit = np.clip(np.abs(numbers).max(), _NOISE * 10**_DIGITS, 1.0)
    # arcsinh is a log for large values and linear near zero: relative, then absolute, rounding.
    compressed = np.append(np.arcsinh(numbers / unit), np.log(unit))
    return np.rint(compressed * 10**_DIGITS).astype("<i8")
