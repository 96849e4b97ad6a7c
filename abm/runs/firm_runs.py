"""The plan of a run at constant rates, where firms can have many products.

Lines are independent whoever owns them, so the moments of lines come from `SteadyPlan` with its
jackknife. Firms are not: one's gain is another's loss, so no blocks of lines or of firms are
independent. Their standard errors come from a parametric bootstrap. It simulates B further
economies of m lines each, and as variances fall with 1 / lines,

    standard error = the jackknife's for those B economies pooled × sqrt(B m / the run's lines).

That scaling needs m to be many times the size of a large firm, or else the run's own lines.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from abm.engines.firm_counts import OLDEST, Census, firm_moments, size_shares, survival
from abm.engines.owner_kernels import LARGEST_SIZE
from abm.engines.owners import oldest_traced, takeover_rates
from abm.engines.steady import CompiledEngine, Engine
from abm.runs.estimates import BlockSums
from abm.runs.influence import InfluenceBound
from abm.runs.pipeline import Estimates, Tally
from abm.runs.request import Request
from abm.runs.results import Details
from abm.runs.simulation import SteadyPlan
from abm.runs.validation import FINITE_BIAS, FIRM_CURVES
from analytic.equilibrium.economy import Economy
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import Floats
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_FIRMS, MAX_OWNED_LINES, MAX_REPLICATIONS

BOOTSTRAP_REPLICATION = MAX_REPLICATIONS  # No run has a replication of this number.
_BOOTSTRAP_ECONOMIES = (32, 100)  # The fewest and the most.
_BOOTSTRAP_LINES = (500, 100_000)  # Likewise, in each economy.
_LINES_PER_LARGE_FIRM = 50
_FEW_LINES_PER_LARGE_FIRM = 20
NEWBORN = (
    "the lines of date 0 are not on a balanced growth path, so their owners are unknown and each "
    "product starts as a newborn firm of its own; moments of firms depend on that assumption"
)


def large_firm(table: EventTable, distribution: Floats) -> float:
    """Products that a firm wins in its life, on average, in the country where that is most.

    Where rates do not depend on the state, it is also the mean size of a product's owner. It is
    infinite if firms expand and none enters. `distribution` is (S,) shares of lines.
    """
    _, entries, expansions = takeover_rates(table, distribution)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 + float(np.where(expansions > 0, expansions / entries, 0).max())


def bootstrap_sizes(
    table: EventTable, distribution: Floats, lines: int, large: float
) -> tuple[int, int]:
    """B and m: how many economies give the standard errors of a run, and the lines of each.

    `large` is the size of a `large_firm`.
    """
    products = takeover_rates(table, distribution)[0]
    # A country that has a firm in few of the lines needs more lines to have as many firms.
    wanted = _LINES_PER_LARGE_FIRM * large / products[products > 0].min()
    each = min(lines, int(np.clip(wanted, *_BOOTSTRAP_LINES)))
    return int(np.clip(_BOOTSTRAP_LINES[1] // each, *_BOOTSTRAP_ECONOMIES)), each


class Economies(NamedTuple):
    """A task: the firms of a `number` of economies of so many `lines`, on one set of streams."""

    replication: int
    lines: int
    number: int


@dataclass(frozen=True, eq=False)
class _Work:
    """Does a task of either kind. `invariant` is as in `Owners.at_start`."""

    engine: Engine
    invariant: Floats | None

    def __call__(self, task: Any) -> Tally:
        engine = self.engine
        if not isinstance(task, Economies):
            return engine.tally_all(task)
        if task.replication == BOOTSTRAP_REPLICATION:  # Both engines' lines have the same law.
            engine = CompiledEngine(
                engine.table, engine.start, engine.levels, engine.years, engine.seed
            )
        census, by_date = Census(), []
        lines = task.lines * task.number
        for owners in engine.owners_by_date(task.replication, lines, self.invariant, task.number):
            by_date.append(census.take(owners, engine.table))
            census.drop_exited(owners, engine.years)
        # Stocks are there at every date, and flows at all but the first.
        sums = {
            name: task.lines * np.mean([one[name] for one in by_date if name in one], axis=0)
            for name in by_date[-1]
        }
        at_risk, exits = census.lives(owners, engine.years)
        tally = {name: np.atleast_1d(values) for name, values in sums.items()}
        return tally | {"at_risk": at_risk, "exits": exits}


def firm_estimates(
    own: Sequence[Tally], small: Tally, lines: int, bootstrap: Economies, formulas: Any
) -> Estimates:
    """Estimates from firms' statistics, with the bootstrap's standard errors.

    Parameters
    ----------
    own, small : sums over lines in each replication, and in the economies of the `bootstrap`.
    lines : per replication.
    formulas : from means per line to moments, elementwise.
    """
    all_lines = lines * len(own)
    sums = {name: np.concatenate([tally[name] for tally in own]) for name in small}
    run = BlockSums(sums, np.full(len(own), float(lines)), len(own))
    pooled = formulas({name: v.sum(axis=0) / all_lines for name, v in sums.items()})
    sizes = np.full(bootstrap.number, float(bootstrap.lines))
    _, errors = BlockSums(small, sizes, 1).estimate(formulas)
    scale = np.sqrt(sizes.sum() / all_lines)
    errors = {name: error * scale for name, error in errors.items()}
    return Estimates(pooled, errors, run.by_replication(formulas), bootstrap.number - 1)


def joined(lines: Estimates, firms: Estimates) -> Estimates:
    """The moments of lines, followed by those of firms."""
    return Estimates(
        lines.pooled | firms.pooled,
        lines.errors | firms.errors,
        lines.by_replication | firms.by_replication,
        min(lines.degrees_of_freedom, firms.degrees_of_freedom),
    )


def size_warnings(large: float, lines: int, replications: int) -> list[str]:
    """A warning if there are too few `lines` for a `large_firm` of so many products."""
    # The bias falls with 1 / lines, and standard errors with 1 / sqrt(lines × replications).
    enough = large * max(_FEW_LINES_PER_LARGE_FIRM, replications)
    if not 1 < large < np.inf or lines >= enough:
        return []
    return [
        f"an economy of {lines:,} lines limits the size of firms, so their moments are biased "
        f"beside the exact ones; use {int(enough) + 1:,} lines or more"
    ]


def _curves(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    return {
        "size_distribution": size_shares(mean),
        "survival": survival(mean["at_risk"], mean["exits"]),
    }


class FirmPlan(SteadyPlan):
    """The tasks of `SteadyPlan`, after one for each replication's firms, and the bootstrap."""

    def __init__(self, economy: Economy, request: Request) -> None:
        super().__init__(economy, request)
        table, shares = economy.table, economy.distribution
        lines, replications = self.settings["lines"], self.settings["replications"]
        refuse_too_many(table, shares, lines, self.settings["years"])
        if self._is_stationary:
            oldest_traced(table, shares)  # It refuses an economy that has no stationary owners.
        self._large_firm = large_firm(table, shares)

        count, each = bootstrap_sizes(table, shares, lines, self._large_firm)
        firms = [Economies(replication, lines, 1) for replication in range(replications)]
        firms.append(Economies(BOOTSTRAP_REPLICATION, each, count))
        self._firm_tasks = firms
        self.tasks = [*firms, *self.tasks]
        self.work = _Work(self._engine, shares if self._is_stationary else None)

    def warnings(self) -> list[str]:
        """If the economy is too small for its firms, or if their start is assumed."""
        sizes = self.settings["lines"], self.settings["replications"]
        is_newborn = not self._is_stationary and bool(self._economy.ladder.expands.any())
        return size_warnings(self._large_firm, *sizes) + [NEWBORN] * is_newborn

    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        return super().block_sums(tallies[len(self._firm_tasks) :])

    def _of_firms(self, tallies: Sequence[Tally], formulas: Any) -> Estimates:
        """Estimates from firms' statistics, with the bootstrap's standard errors."""
        *own, small = tallies[: len(self._firm_tasks)]
        return firm_estimates(own, small, self.settings["lines"], self._firm_tasks[-1], formulas)

    def estimates(self, tallies: Sequence[Tally], sums: BlockSums) -> Estimates:
        lines, firms = super().estimates(tallies, sums), self._of_firms(tallies, firm_moments)
        self._firm_moments = firms.pooled
        return joined(lines, firms)

    @property
    def _finite_bias(self) -> float:
        """About the most, in proportion, by which a finite economy's firms miss the exact laws."""
        return float(min(self._large_firm / self.settings["lines"], 1.0))

    def _influence(self) -> dict[str, InfluenceBound]:
        """Firms' errors do not come from the sample, so their bounds need only allow for bias."""
        exact = self._economy.moments if self._is_stationary else {}
        bounds = super()._influence()
        for name, value in self._firm_moments.items():
            bias = self._finite_bias * abs(exact.get(name, float(value)))
            bounds[name] = InfluenceBound(bias, bias, False)
        return bounds

    def details(self, tallies: Sequence[Tally], sums: BlockSums, names: list[str]) -> Details:
        variables, coordinates, attributes = super().details(
            tallies[len(self._firm_tasks) :], sums, names
        )
        curves = self._of_firms(tallies, _curves)
        sizes, ages = np.arange(1, LARGEST_SIZE + 1), np.arange(1, OLDEST + 1)
        exact = {}
        if self._is_stationary:
            exact["size_distribution"] = self._economy.size_distribution(LARGEST_SIZE)
            exact["survival"] = self._economy.survival(ages.tolist())
        found: dict[str, xr.Variable] = {}
        for name, axis in FIRM_CURVES.items():
            columns = {name: curves.pooled[name], f"{name}_standard_error": curves.errors[name]}
            if name in exact:
                columns[f"exact_{name}"] = np.asarray(exact[name], float).ravel()
            units = {"units": "share of firms"}
            found |= {label: xr.Variable(axis, values, units) for label, values in columns.items()}
        axes = {
            "products": xr.Variable("products", sizes, {"units": "products of a firm"}),
            "age": xr.Variable("age", ages, {"units": "years"}),
        }
        return Details(
            {**variables, **found},
            {**coordinates, **axes},
            {**attributes, FINITE_BIAS: self._finite_bias},
        )


def refuse_too_many(table: EventTable, distribution: Floats, lines: int, years: int) -> None:
    """Refuse a replication whose lines and firms would not fit in memory."""
    entrants = lines * years * takeover_rates(table, distribution)[1].sum() / (1 + table.closed)
    if lines > MAX_OWNED_LINES:
        raise InputError(
            f"owners keep all lines in memory, so lines must be at most {MAX_OWNED_LINES:,}, not "
            f"{lines:,}; add replications instead"
        )
    if entrants > MAX_FIRMS:
        raise InputError(
            f"about {entrants:,.0f} firms would enter, over the limit of {MAX_FIRMS:,} in one "
            "replication; use fewer lines or years, and more replications"
        )
