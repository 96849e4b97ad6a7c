"""A world's history as a `Run`. Its lines are simulated again, and its exact law is worked out."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from abm.engines.histories import Histories
from abm.engines.paired import PathsEngine
from abm.engines.steady import Block
from abm.runs.estimates import BlockSums
from abm.runs.influence import Pull, pulls
from abm.runs.paired_runs import PathsPlan
from abm.runs.pipeline import Tally, carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from abm.runs.simulation import BLOCKS
from abm.runs.validation import NO_EXACT_LAW
from abm.world.journal import Journal
from abm.world.population import replayed
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats
from analytic.moments.rate_paths import RatePath, year_in_steps
from analytic.moments.spans import Span
from analytic.moments.statistics import moments_over_years


def exact_path(journal: Journal, years: int) -> RatePath:
    """The law of a line that nobody chose by its number."""
    origin = journal.origin
    times: list[float] = []
    rates: list[Floats] = []
    for early, late in itertools.pairwise([*journal.cuts[journal.cuts < years], years]):
        regime = journal.regime_at(early)
        inner = (early < regime.times) & (regime.times < late)
        solved = [regime.rates_at(early), *regime.rates[inner], regime.rates_at(late, "left")]
        factor, added = journal.by_state(early)
        times += [early, *regime.times[inner], late]
        rates += [one * factor + added for one in solved]

    forced = []
    for trigger in journal.triggers:
        if trigger.lines is None and trigger.time < years:
            chances = np.zeros(rates[0].shape)
            chances[trigger.states, trigger.event] = 1.0
            forced.append((trigger.time, chances))
    tables = [origin.table, *(_table_seen(journal, date) for date in range(1, years + 1))]
    return RatePath(np.array(times), np.array(rates), tables, origin.start, origin.levels, forced)


def _table_seen(journal: Journal, date: int) -> EventTable:
    """A date is observed just before whatever is done at that very time."""
    return journal.regime_at(np.nextafter(date, 0)).table_at(date)


def _last_distribution(path: RatePath) -> Floats:
    shares = path.start
    for year in range(path.years):
        shares = Span(path.ladder, year_in_steps(path, year, shares)).lines(shares)
    return shares


@dataclass(frozen=True, eq=False)
class _Replay(PathsEngine):
    journals: Sequence[Journal]

    def _histories(self, block: Block) -> list[Histories]:
        return [replayed(journal, block.lines, self.paths[0].years) for journal in self.journals]


class _UntouchedPlan(PathsPlan):
    """An untouched world on a balanced path pools its dates, as `abm.simulate` does."""

    def moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._compare(moments_over_years, mean)

    def _pulls(self, path: RatePath) -> dict[str, Pull]:
        return pulls(path, self._all_lines)


class _PlanWithoutLaw(PathsPlan):
    """Lines that were chosen one by one follow no chain that is known, so nothing is exact."""

    @cached_property
    def _expected(self) -> dict[str, Floats]:
        one_line = self._engine.tally(Block(0, range(1)))
        return {name: np.full(values.shape, np.nan) for name, values in one_line.items()}

    def details(self, tallies: Sequence[Tally], sums: BlockSums, names: list[str]) -> xr.Dataset:
        unknown = ["exact_distribution", "pull_up", "pull_down", "rests_on_few_lines"]
        details = super().details(tallies, sums, names).drop_vars(unknown)
        reason = "lines were chosen one by one, so their exact law is not known"
        return details.assign_attrs({NO_EXACT_LAW: reason})


def run_of(journals: Sequence[Journal], years: int, threads: int) -> Run:
    """The first `years` of a world and, if there is a second journal, of its baseline."""
    origin = journals[0].origin
    solved = journals[0].regimes[0].solved
    paths = [exact_path(journal, years) for journal in journals]
    told = [_told(journal, years) for journal in journals]
    settings = {
        "lines": origin.lines,
        "years": years,
        "seed": origin.seed,
        "replications": 1,
        "engine": "numba",
        **dict(zip(["interventions", "baseline_interventions"], told, strict=False)),
        "notes": _notes(told[0]),
    }
    is_known = all(journal.is_by_state(years) for journal in journals)
    kind = PathsPlan if is_known else _PlanWithoutLaw
    if len(journals) == 1 and journals[0].untouched_until >= years:
        kind = _UntouchedPlan
    plan = kind(
        solved.parameters,
        settings,
        _Replay(paths, journals),
        _last_distribution(paths[0]),
        [journal.origin.past for journal in journals],
        BLOCKS,
    )
    if kind is _UntouchedPlan:
        del plan.settings["averaged_years"]
    run = carry_out(plan, Request(threads=threads))
    regimes = [regime for journal in journals for regime in journal.regimes]
    return run._warned(text for regime in regimes for text in regime.solved.warnings())


def _told(journal: Journal, years: int) -> list[dict[str, Any]]:
    """The interventions before a date, as JSON can hold them."""
    table = journal.table().replace(np.inf, np.nan)
    table = table[table.time < years]
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _notes(interventions: Sequence[Mapping[str, Any]]) -> list[str]:
    if not interventions:
        return []
    return [
        f"This is the history of a world with {len(interventions):,} intervention(s), which its "
        "settings list. Firms did not re-optimize, except at a switch."
    ]
