"""Steady states, across independent economies."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.creative_destruction import transitions
from abm.creative_destruction.burn_in import LIMITS, burnt_in, warn_of_imbalance
from abm.creative_destruction.world import VarietyEconomy
from abm.creative_destruction.yearly_moments import firms_of, measure, panel_years
from abm.panels.records import Records
from abm.runs.estimates import BlockSums
from abm.runs.pipeline import Plan, Tally, carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats
from analytic.models.creative_destruction import CreativeDestruction, research
from empirics.panel import regrouping
from tradeladder.core.errors import InputError
from tradeladder.core.limits import MAX_ROWS_IN_MEMORY
from tradeladder.core.parameters import Schedule

_PILOT_LINES = 4_000
_PILOT_MARGIN = 1.05  # For the sampling error of so few lines.


def _one_economy(
    p: CreativeDestruction, settings: dict[str, int], replication: int
) -> dict[str, np.ndarray]:
    world = burnt_in(p, settings, replication)
    firms = _count_firms(world)
    yearly = measure(world, [p] * settings["years"], with_expected=True)
    # An expected value counts in the years in which its frequency is defined.
    frequency_of = {f"expected_{name}": name for name in yearly}
    paired = [frequency_of.get(name, name) for name in yearly]
    every_mean = yearly.where(yearly[paired].notna().to_numpy()).mean().to_dict()
    means = {name: every_mean[name] for name in ("growth", "foreign_growth")}  # These lead.
    means |= {name: mean for name, mean in every_mean.items() if "log_" not in name}
    for prefix in PREFIXES:
        means[f"{prefix}growth_as_printed"] = means.pop(f"expected_{prefix}growth_as_printed")
    found = means | _values(p, means) | {"firms": firms}
    return {name: np.array(value) for name, value in found.items()}


def _count_firms(world: VarietyEconomy) -> int:
    """Active firms in both countries: a year's rows of the panel."""
    sales = world.sales()
    return sum(len(firms_of(world, sales, country).number) for country in (HOME, FOREIGN))


def _panel_chunks(p: CreativeDestruction, settings: dict[str, int]) -> Iterator[pd.DataFrame]:
    """The first economy's panel by firm and year, in chunks of whole firms."""
    years = panel_years(burnt_in(p, settings, 0), settings["years"])
    firms_per_bucket = max(regrouping.ROWS_AT_ONCE // (settings["years"] + 1), 1)
    for chunk in regrouping.regroup(years, lambda rows: rows.firm.to_numpy() // firms_per_bucket):
        yield chunk.sort_values(["firm", "year"], ignore_index=True)


def _values(p: CreativeDestruction, means: dict[str, float]) -> dict[str, float]:
    """Values and cost scales at an economy's means, if it has both kinds of variety."""
    chances = [
        {
            name.removeprefix(f"expected_{prefix}"): mean
            for name, mean in means.items()
            if name.startswith(f"expected_{prefix}")
        }
        for prefix in PREFIXES
    ]
    kinds = ("exported", "nontraded")
    profits = np.array([[means[f"{prefix}{kind}_profit"] for kind in kinds] for prefix in PREFIXES])
    growth = np.array([means[f"{prefix}growth"] for prefix in PREFIXES])
    if not np.isfinite(profits).all():
        return {}
    seen = research.prospects(p, chances, profits, means["relative_wage"], growth)
    arrivals = np.reshape(p.arrivals, (2, 2))
    scales = research.cost_scales(p, seen, arrivals)
    found = np.hstack([research.steady_values(p, seen, arrivals), scales])
    names = ("exported_value", "nontraded_value", "incumbent_cost_scale", "entrant_cost_scale")
    values = dict(
        zip([prefix + name for prefix in PREFIXES for name in names], found.flat, strict=True)
    )
    # Home has one unit of production workers. These two identify γ and φ (estimation step 4).
    researchers = research.research_labor(p, scales, arrivals)[HOME]
    return values | {
        "research_labor_share": researchers / (1 + researchers),
        "employment_growth": p.research_drag * growth[HOME],
    }


class _EconomiesPlan(Plan):
    """Whole economies after a burn-in. Varieties share a wage, so an economy is one block.

    Exact values are the formulas' at each year's simulated wage and trade pattern. The panel is the
    first economy's.
    """

    parameters: CreativeDestruction

    def __init__(self, parameters: CreativeDestruction, sizes: dict[str, int]) -> None:
        self.parameters = parameters
        self.settings = sizes
        self.tasks = range(sizes["replications"])
        self.work = partial(_one_economy, parameters, sizes)

    def identity(self) -> tuple[str, str]:
        return json.dumps([self.parameters.to_dict(), self.settings]), ""

    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        names = [name for name in tallies[0] if all(name in tally for tally in tallies)]
        means = {name: np.array([tally[name] for tally in tallies], float) for name in names}
        return BlockSums(means, np.ones(len(tallies)), len(tallies))

    def moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        names = [name for name in mean if name != "firms" and not name.startswith("expected_")]
        # Time runs in whole years here, so no entrant comes and goes unseen.
        return {name: mean[name] for name in names} | {"yearly_entry_rate": mean["entry_rate"]}

    def exact(self, sums: BlockSums) -> Mapping[str, float]:
        p = self.parameters
        exact = {
            name.removeprefix("expected_"): float(values.mean())
            for name, values in sums.sums.items()
            if name.startswith("expected_")
        }
        exact["innovation_rate"], exact["foreign_innovation_rate"] = p.innovation_rates
        # The formula is for a steady state, which the burn-in reaches unless trade is thin.
        export_share = sums.sums["export_share"].mean()
        settled = export_share == 0 or export_share > 0.05
        if p.barrier or p.elasticity != 1 or not settled:
            return {name: value for name, value in exact.items() if "growth" not in name}
        return exact

    def records(self, tallies: Sequence[Tally]) -> tuple[Records, None]:
        p, settings = self.parameters, self.settings
        # A checkpoint may be without the count.
        firms = tallies[0].get("firms") or _count_firms(burnt_in(p, settings, 0))
        rows = int(firms) * (settings["years"] + 1)
        return Records(rows, partial(_panel_chunks, p, settings)), None


class VarietySimulator:
    """This model's `Simulator`. It also solves the model's paths, which takes simulation."""

    has_event_log = False

    def sizes(self, request: Request) -> dict[str, int]:
        """Varieties, years, seed and economies, with this model's defaults and limits."""
        if request.engine != "numba" or request.start is not None or request.on_event is not None:
            raise InputError(
                "engine, start and on_event are for the ladder models; creative_destruction "
                "steps whole economies a year at a time"
            )
        return LIMITS.sizes(request)

    def panel_rows(self, economy: Any, request: Request) -> int:
        """The rows of the first economy's panel, or a little more."""
        sizes = self.sizes(request)
        line_dates = sizes["lines"] * (sizes["years"] + 1)
        if 2 * line_dates <= MAX_ROWS_IN_MEMORY:
            return 2 * line_dates
        # The number of firms is an outcome here, so a small economy stands in for the large one.
        pilot = burnt_in(economy.parameters, {"lines": _PILOT_LINES, "seed": 1}, 0)
        return int(_PILOT_MARGIN * _count_firms(pilot) / _PILOT_LINES * line_dates)

    def simulate(self, economy: Any, request: Request) -> Run:
        """Independent economies in their steady state."""
        run = carry_out(_EconomiesPlan(economy.parameters, self.sizes(request)), request)
        warn_of_imbalance(run.to_pandas().simulated["trade_imbalance"])
        return run

    def solve_path(
        self,
        model: CreativeDestruction,
        schedule: Schedule,
        *,
        endogenous: bool = False,
        **sizes: Any,
    ) -> SimulatedTransition:
        """What the model's `solve_path` returns, given its `path_options`."""
        return transitions.solve_path(model, schedule, Request(**sizes), endogenous)

    def simulate_transition(self, transition: Any, request: Request) -> Run:
        """Independent economies with and without a change."""
        return transitions.simulate_transition(transition, request)


SIMULATOR = VarietySimulator()
