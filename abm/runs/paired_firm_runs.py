"""The plan of a run along one or two paths of rates, where firms can have many products.

As in `firm_runs.py`, lines keep their jackknife and firms get a parametric bootstrap. Each of its
economies follows both paths with common random numbers, so that it gives an effect's error too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from abm.engines.firm_counts import Census, firm_moments
from abm.engines.owners import oldest_traced, takeover_rates
from abm.engines.paired import ARMS, PathsEngine
from abm.engines.steady import Block
from abm.panels.firm_rows import Past
from abm.panels.ownership import Ownership
from abm.runs import firm_runs
from abm.runs.estimates import BlockSums
from abm.runs.firm_runs import BOOTSTRAP_REPLICATION, Economies
from abm.runs.influence import InfluenceBound
from abm.runs.paired_runs import LIMITS, PathsPlan, as_series, by_arm, expansion_by_node, plan_of
from abm.runs.pipeline import Estimates, Tally
from abm.runs.request import Request
from analytic.equilibrium.transition import Transition
from analytic.ladders.event_table import Formulas
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.moments.firm_paths import Expansion, firms_along
from analytic.moments.rate_paths import RatePath
from analytic.moments.statistics import OF_FIRMS

_EVENTS_IN_A_BLOCK = 1_000_000
_ECONOMIES_ON_SIMPY = 32


def expected_census(path: RatePath, expansion: Expansion, past: Past) -> dict[str, Floats]:
    """What `Census.take` gives for a continuum of lines, by date or year, except for jobs."""
    tables, dates = path.tables, np.arange(path.years + 1.0)
    marks = [np.ones((len(dates), path.ladder.size, 2))]
    if not tables[0].closed:
        marks.append(np.array([table.firms.export_sales > 0 for table in tables], float))
    all_dates, all_marks = np.tile(dates, len(marks)), np.concatenate(marks)
    counts = firms_along(path, expansion, past.table, past.invariant, all_dates, all_marks)
    firms, new, entries, products = (one[:, : len(dates)] for one in counts)
    births, firm_years = np.diff(entries), (firms[:, :-1] + firms[:, 1:]) / 2
    return {
        "firms": firms[HOME],
        "products": products[HOME],
        "exporters": counts.firms[HOME, -len(dates) :],
        "births": births[HOME],
        "foreign_births": births[FOREIGN],
        "deaths": births[HOME] - np.diff(firms[HOME]),
        "newcomers": new[HOME, 1:],
        "closing_firms": firms[HOME, 1:],
        "firm_years": firm_years[HOME],
        "foreign_firm_years": firm_years[FOREIGN],
    }


def _largest_firm(path: RatePath, past: Past, lines: Floats) -> float:
    """About the most that `firm_runs.large_firm` comes to on a path, given (S,) typical `lines`.

    With x expansions and z entries per product, the number m of other products that a product's
    owner has follows dm/dt = 2 (x - z m).
    """
    others = np.zeros(2)
    if past.invariant is not None:
        others += firm_runs.large_firm(past.table, past.invariant) - 1
    most = others.max()
    for year in range(path.years):
        forced = sum(chances for time, chances in path.forced if year <= time < year + 1)
        table = replace(past.table, rates=path.halves(year, year + 1).mean(axis=0) + forced)
        products, *flows = takeover_rates(table, lines)
        z, x = flows / np.where(products > 0, products, np.inf)
        others = others * np.exp(-2 * z) + 2 * x * special.exprel(-2 * z)
        most = max(most, others.max())
    return 1 + float(most)


class FirmPathsPlan(PathsPlan):
    """The tasks of `PathsPlan`, after one for each replication's firms, and the bootstrap.

    `expansion` gives the rates of products on each path.
    """

    def __init__(self, *arguments: Any, expansion: Sequence[Expansion]) -> None:
        super().__init__(*arguments)
        self._expansion = expansion
        settings, first = self.settings, self._pasts[0]
        self._typical_lines = lines = (self._paths[0].start + self._last_distribution) / 2
        fastest = replace(first.table, rates=self._paths[0].rates.max(axis=0))
        firm_runs.refuse_too_many(fastest, lines, settings["lines"], settings["years"])
        for past in self._pasts:
            if past.invariant is not None:
                oldest_traced(past.table, past.invariant)  # It refuses if there is no such past.
        arms = zip(self._paths, self._pasts, strict=True)
        self._large_firm = max(_largest_firm(path, past, lines) for path, past in arms)

        bootstrap, self._bootstrap_engine = self._bootstrap()
        own = [Economies(n, settings["lines"], 1) for n in range(settings["replications"])]
        self._firm_tasks = [*own, bootstrap]
        self.tasks = [*self._firm_tasks, *self.tasks]
        self.work = self._work

    def _bootstrap(self) -> tuple[Economies, PathsEngine]:
        """The economies that give firms' standard errors, and the engine of their lines."""
        count, each = firm_runs.bootstrap_sizes(
            self._pasts[0].table, self._typical_lines, self.settings["lines"], self._large_firm
        )
        # An effect's error depends on how an engine couples the paths, so no other can stand in.
        count = _ECONOMIES_ON_SIMPY if self.settings["engine"] == "simpy" else count
        return Economies(BOOTSTRAP_REPLICATION, each, count), self._engine

    def _work(self, task: Block | Economies) -> Tally:
        """A block's lines, or each arm's census as (economies, dates or years) sums over lines."""
        if isinstance(task, Block):
            return self._engine.tally(task)
        is_bootstrap = task.replication == BOOTSTRAP_REPLICATION
        engine = self._bootstrap_engine if is_bootstrap else self._engine
        lines = range(task.lines * task.number)
        size = max(int(_EVENTS_IN_A_BLOCK / engine.candidates), 1)
        blocks = [Block(task.replication, lines[n : n + size]) for n in lines[::size]]
        tally = {}
        for arm, path in enumerate(self._paths):
            before = self._pasts[arm], self._expansion[arm], self.settings["seed"]
            ownership = Ownership(blocks, partial(engine.on_path, arm), *before, task.number)
            census = Census()
            years = zip(ownership.by_date(), path.tables, strict=True)
            by_date = [census.take(owners, table) for (owners, _), table in years]
            for name in by_date[-1]:
                # Stocks are there at every date and flows at all but the first, where defined.
                dates = by_date if name in by_date[0] else by_date[1:]
                unknown = np.nan * by_date[-1][name]
                if not name.startswith("size_"):
                    means = np.column_stack([one.get(name, unknown) for one in dates])
                    tally[ARMS[arm] + name] = task.lines * means
        return tally

    def warnings(self) -> list[str]:
        sizes = self.settings["lines"], self.settings["replications"]
        texts = firm_runs.size_warnings(self._large_firm, *sizes)
        is_newborn = any(past.invariant is None for past in self._pasts)
        expands = bool(self._paths[0].ladder.expands.any())
        return texts + [firm_runs.NEWBORN] * (is_newborn and expands)

    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        first = len(self._firm_tasks)
        return self._sums_of(self.tasks[first:], tallies[first:])

    def _firms_by_year(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        years = self.settings["years"]
        arms = [{name: v[..., -years:] for name, v in own.items()} for own in by_arm(mean) if own]
        return as_series([firm_moments(own) for own in arms], np.subtract)

    def _firm_moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._over_years(self._firms_by_year(mean))

    def _with_firms(self, lines: Estimates, tallies: Sequence[Tally], how: Formulas) -> Estimates:
        *own, small = tallies[: len(self._firm_tasks)]
        bootstrap = self._firm_tasks[-1]
        firms = firm_runs.firm_estimates(own, small, self.settings["lines"], bootstrap, how)
        return firm_runs.joined(lines, firms)

    def estimates(self, tallies: Sequence[Tally], sums: BlockSums) -> Estimates:
        found = self._with_firms(super().estimates(tallies, sums), tallies, self._firm_moments)
        self._pooled = found.pooled
        return found

    def _yearly_estimates(self, tallies: Sequence[Tally], sums: BlockSums) -> Estimates:
        lines = super()._yearly_estimates(tallies, sums)
        return self._with_firms(lines, tallies, self._firms_by_year)

    @cached_property
    def _expected_firms(self) -> dict[str, Floats]:
        arms = zip(ARMS, self._paths, self._expansion, self._pasts, strict=False)
        return {
            arm + name: values
            for arm, path, expansion, past in arms
            for name, values in expected_census(path, expansion, past).items()
        }

    def exact(self, sums: BlockSums) -> Mapping[str, float]:
        exact = dict(super().exact(sums))
        # A mean over only the years whose law is known would be another moment.
        known = [np.isfinite(values).all() for values in self._expected_firms.values()]
        if known and all(known):
            firms = self._firm_moments(self._expected_firms)
            exact |= {name: float(value) for name, value in firms.items()}
        return exact

    def _exact_by_year(self) -> dict[str, Floats]:
        firms = self._firms_by_year(self._expected_firms) if self._expected_firms else {}
        unknown = dict.fromkeys(self._pooled, np.full(self.settings["years"], np.nan))
        return unknown | super()._exact_by_year() | firms

    def _influence(self) -> dict[str, InfluenceBound]:
        """Firms' errors do not come from the sample, so their bounds need only allow for bias."""
        share = min(self._large_firm / self.settings["lines"], 1.0)
        arms = []
        for prefix in list(self._series.values())[: len(self._paths)]:
            sizes = {name: float(self._pooled.get(prefix + name, np.nan)) for name in OF_FIRMS}
            bias = {name: share * abs(size) for name, size in sizes.items()}
            arms.append({name: InfluenceBound(one, one, False) for name, one in bias.items()})
        return super()._influence() | as_series(arms, InfluenceBound.minus)


def firm_plan_of(transition: Transition, request: Request) -> FirmPathsPlan:
    """`plan_of`, for a model whose products have owners."""
    years = LIMITS.sizes(request)["years"]
    expansion = []
    for path in (transition, transition.baseline):
        nodes = np.arange(min(int(np.searchsorted(path.times, years)) + 1, len(path.times)))
        rates = expansion_by_node(path, nodes)
        assert rates is not None
        expansion.append(Expansion(rates, path.times[nodes]))
    return plan_of(transition, request, partial(FirmPathsPlan, expansion=expansion))
