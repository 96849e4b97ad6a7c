"""Steady states, across independent economies."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.creative_destruction import transitions
from abm.creative_destruction.burn_in import burnt_in, checked_sizes, warn_of_imbalance
from abm.creative_destruction.measuring import firms_of, measure, panel_years
from abm.creative_destruction.world import VarietyEconomy
from abm.panels import regrouping
from abm.runs.request import Request
from abm.runs.results import Records, Run, run_dataset
from abm.workers.jobs import run_jobs
from analytic.core.errors import InputError
from analytic.core.limits import MAX_ROWS_IN_MEMORY
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES
from analytic.models.creative_destruction import CreativeDestruction, research

_PILOT_LINES = 4_000
_PILOT_MARGIN = 1.05  # For the sampling error of so few lines.


def _one_economy(
    p: CreativeDestruction, settings: dict[str, int], replication: int
) -> dict[str, np.ndarray]:
    world = burnt_in(p, settings, replication)
    firms = _count_firms(world)
    yearly = measure(world, [p] * settings["years"], with_expected=True)
    for name in [name for name in yearly if f"expected_{name}" in yearly]:
        yearly[f"expected_{name}"] = yearly[f"expected_{name}"].where(yearly[name].notna())
    means = yearly[["growth", "foreign_growth"]].mean().to_dict()  # These lead the table.
    means |= {name: mean for name, mean in yearly.mean().items() if "log_" not in name}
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
    found = np.hstack(
        [f(p, seen, arrivals) for f in (research.steady_values, research.cost_scales)]
    )
    names = ("exported_value", "nontraded_value", "incumbent_cost_scale", "entrant_cost_scale")
    return dict(
        zip([prefix + name for prefix in PREFIXES for name in names], found.flat, strict=True)
    )


def simulate_economies(parameters: CreativeDestruction, request: Request) -> Run:
    """`replications` (8) economies of `lines` (20,000) varieties, measured after a burn-in.

    Exact values are the formulas' at each year's simulated wage and trade pattern. The panel is the
    first economy's.
    """
    settings = SIMULATOR.sizes(request)
    results = run_jobs(
        partial(_one_economy, parameters, settings),
        range(settings["replications"]),
        threads=request.threads,
        scheduler=request.scheduler,
        checkpoint=request.checkpoint,
        fingerprint=json.dumps([parameters.to_dict(), settings]),
        progress=request.progress,
    )
    table = pd.DataFrame([{n: float(v) for n, v in one.items()} for one in results]).dropna(axis=1)
    table = table.drop(columns="firms", errors="ignore")
    # Time runs in whole years here, so no entrant comes and goes unseen.
    table["yearly_entry_rate"] = table.entry_rate
    warn_of_imbalance(table.trade_imbalance.mean())
    expected = table.filter(like="expected_")
    table, exact = (
        table.drop(columns=expected.columns),
        expected.mean().rename(lambda n: n.removeprefix("expected_")).to_dict(),
    )
    exact["innovation_rate"], exact["foreign_innovation_rate"] = parameters.innovation_rates
    # The formula is for a steady state, which the burn-in reaches unless trade is thin.
    settled = table.export_share.mean() == 0 or table.export_share.mean() > 0.05
    if parameters.barrier or parameters.elasticity != 1 or not settled:
        exact = {name: value for name, value in exact.items() if "growth" not in name}
    details = xr.Dataset(
        {"by_replication": (("moment", "replication"), table.to_numpy().T)},
        {"moment": list(table), "replication": np.arange(len(table))},
    )
    dataset = run_dataset(
        parameters,
        settings,
        table.mean().to_dict(),
        table.sem().to_dict(),
        exact,
        len(table) - 1,
        details,
    )
    # A checkpoint may be without the count.
    firms = results[0].get("firms") or _count_firms(burnt_in(parameters, settings, 0))
    rows = int(firms) * (settings["years"] + 1)
    return Run(dataset, Records(rows, partial(_panel_chunks, parameters, settings)))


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
        return checked_sizes(
            request.lines, request.years, request.seed, request.replications, request.threads
        )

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
        return simulate_economies(economy.parameters, request)

    def solve_path(self, *arguments: Any, **options: Any) -> Any:
        """What the model's `solve_path` returns."""
        return transitions.solve_path(*arguments, **options)

    def simulate_transition(self, transition: Any, request: Request) -> Run:
        """Independent economies with and without a change."""
        return transitions.simulate_transition(
            transition,
            lines=request.lines,
            years=request.years,
            seed=request.seed,
            replications=request.replications,
            threads=request.threads,
            engine=request.engine,
            progress=request.progress,
        )


SIMULATOR = VarietySimulator()
