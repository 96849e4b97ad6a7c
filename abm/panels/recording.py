"""The firm-year panel and the event log of a ladder model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from abm.engines import kernels, sampling
from abm.engines.histories import Histories
from abm.engines.steady import Block, Engine
from abm.runs.results import Records
from analytic.ladders.event_table import Firms
from analytic.ladders.ladder import Floats

ROWS_PER_CHUNK = 100_000
OLDEST_KNOWN_AGE = 2_000.0
_FLOWS = ("domestic_sales", "export_sales", "employment", "rd", "fringe_sales", "duty")


def _by_state(firms: Firms, state: np.ndarray) -> dict[str, Floats]:
    """Each column of `firms` in these states. Without a duty, that column is zero."""
    columns = {name: values[state] for name, values in firms.columns().items()}
    columns.setdefault("duty", np.zeros((*state.shape, 2)))
    return columns


@dataclass(frozen=True, eq=False)
class Recorder:
    """Simulates a run's lines again, a chunk at a time, to write down what they did.

    In a `stationary` run the firms of date 0 get ages from the exact distribution; otherwise they
    are born at date 0.
    """

    engine: Engine
    lines: int
    replications: int
    stationary: bool

    def panel(self) -> Records:
        """One row per line, country and date."""
        rows = 2 * self.lines * self.replications * (self.engine.years + 1)
        return Records(rows, self._panel_chunks)

    def events(self) -> Records:
        """One row per event."""
        return Records(int(self._events_per_line * self.lines * self.replications), self._log)

    @property
    def _events_per_line(self) -> float:
        return self.engine.years * float(self.engine.start @ self.engine.table.rates.sum(axis=1))

    def _blocks(self) -> Iterator[Block]:
        per_line = max(2 * (self.engine.years + 1), self._events_per_line)
        size = max(int(ROWS_PER_CHUNK / per_line), 1)
        for replication in range(self.replications):
            for first in range(0, self.lines, size):
                yield Block(replication, range(first, min(first + size, self.lines)))

    def _line_numbers(self, block: Block) -> np.ndarray:
        return np.arange(block.lines.start, block.lines.stop) + block.replication * self.lines

    def _key(self, block: Block, purpose: int) -> np.uint64:
        return sampling.stream_key(self.engine.seed, block.replication, purpose)

    @cached_property
    def _backward(self) -> kernels.Sampler:
        return sampling.backward_sampler(self.engine.table, self.engine.start)

    def _first_ages(self, block: Block, histories: Histories) -> Floats:
        if not self.stationary:
            return np.zeros((len(block.lines), 2))
        key = self._key(block, sampling.AGES)
        return kernels.ages_at_start(
            self._backward, histories.start, key, block.lines.start, OLDEST_KNOWN_AGE
        )

    def _outcomes(self, block: Block, state: np.ndarray) -> dict[str, Floats]:
        """(lines, dates, 2) firms' outcomes, with a mixed equilibrium drawn at each date."""
        table = self.engine.table
        outcomes = _by_state(table.firms, state)
        if table.mixed_firms is not None and table.mixing is not None:
            key = self._key(block, sampling.MIXING)
            draws = kernels.uniforms_by_date(key, block.lines.start, *state.shape)
            mixed = draws < table.mixing[state]
            for name, values in _by_state(table.mixed_firms, state[mixed]).items():
                outcomes[name][mixed] = values
        return outcomes

    @cached_property
    def _has_duty(self) -> bool:
        table = self.engine.table
        return any(np.any(firms.duty) for firms in (table.firms, table.mixed_firms) if firms)

    def _panel_chunks(self) -> Iterator[pd.DataFrame]:
        return map(self._panel_chunk, self._blocks())

    def _panel_chunk(self, block: Block) -> pd.DataFrame:
        table, histories = self.engine.table, self.engine.histories(block)
        ladder, seen = table.ladder, histories.observe()
        productivity = seen.productivity(ladder, self.engine.levels)
        firms = self._outcomes(block, seen.state)
        if table.scaled:
            firms |= {name: firms[name] * productivity for name in _FLOWS}
        domestic, exports = firms["domestic_sales"], firms["export_sales"]
        cost = domestic / firms["domestic_markup"] + exports / firms["export_markup"]
        imports = (exports + firms["duty"])[..., ::-1]

        line, country = self._line_numbers(block)[:, None, None], np.arange(2)
        year = np.arange(histories.years + 1)[:, None]
        first_birth = -self._first_ages(block, histories)[:, None]
        columns = {
            "firm": (seen.entries * self.lines * self.replications + line) * 2 + country,
            "line": line,
            "country": country.astype(np.int8),
            "year": year,
            "age": year - np.where(seen.entries > 0, seen.birth, first_birth),
            "gap": ladder.gap[seen.state, None] * (1 - 2 * country),
            "productivity": productivity,
            "sales": domestic + exports,
            "domestic_sales": domestic,
            "export_sales": exports,
            "employment": firms["employment"],
            "markup": (domestic + exports) / np.where(cost > 0, cost, np.nan),
            "domestic_markup": np.where(domestic > 0, firms["domestic_markup"], np.nan),
            "export_markup": np.where(exports > 0, firms["export_markup"], np.nan),
            "rd": firms["rd"],
            "fringe_sales": firms["fringe_sales"],
            "market_size": domestic + firms["fringe_sales"] + imports,
        }
        if self._has_duty:
            columns["duty"] = firms["duty"]
        if table.mixed_firms is not None and table.mixing is not None:
            # Job flows use this: the model does not say how long a draw lasts, so a fresh one at
            # each date is no flow of jobs.
            pure, mixed = table.firms.employment, table.mixed_firms.employment
            expected = pure + table.mixing[:, None] * (mixed - pure)
            columns["expected_employment"] = expected[seen.state]
        for name, values in ladder.states.items():
            columns.setdefault(name, values[seen.state, None])
        if self.replications > 1:
            columns["replication"] = np.array(block.replication)
        flat = {
            name: np.broadcast_to(values, productivity.shape).transpose(0, 2, 1).flatten()
            for name, values in columns.items()
        }
        flat["country"] = pd.Categorical.from_codes(flat["country"], ["Home", "Foreign"])
        return pd.DataFrame(flat, copy=False)

    def _log(self) -> Iterator[pd.DataFrame]:
        ladder = self.engine.table.ladder
        for block in self._blocks():
            histories = self.engine.histories(block)
            event, outcome = histories.event, histories.outcome
            steps = ladder.steps.reshape(-1, 2)[outcome]
            yield pd.DataFrame(
                {
                    "line": self._line_numbers(block)[histories.line],
                    "time": histories.time,
                    "event": pd.Categorical.from_codes(event, ladder.names),
                    "entry": ladder.replaces[event] >= 0,
                    "gap_before": ladder.gap[outcome // ladder.target[0].size],
                    "gap_after": ladder.gap[ladder.target.ravel()[outcome]],
                    "home_steps": steps[:, 0],
                    "foreign_steps": steps[:, 1],
                }
            )
