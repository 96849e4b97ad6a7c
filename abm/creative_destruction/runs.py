"""Steady states, across independent economies."""

import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from abm.creative_destruction.measuring import firms_of, measure, panel_years
from abm.creative_destruction.world import VarietyEconomy
from abm.panels import regrouping
from abm.runs.results import Records, Run, run_dataset
from abm.runs.sizes import Limits
from abm.workers.jobs import Progress, run_jobs
from analytic.core.errors import InputError, ModelWarning
from analytic.core.limits import MAX_ECONOMIES, MAX_ECONOMY_YEARS, MAX_VARIETIES, MAX_VARIETY_YEARS
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES
from analytic.models.creative_destruction import CreativeDestruction, research

BURN_IN = 300
_LARGE_IMBALANCE = 0.02
_LIMITS = Limits(
    lines=(200, MAX_VARIETIES), years=(1, MAX_ECONOMY_YEARS), replications=(2, MAX_ECONOMIES)
)


def checked_sizes(
    lines: int | None, years: int, seed: int, replications: int | None, threads: int | None
) -> dict[str, int]:
    """A run's sizes, with this model's defaults and within its limits."""
    lines, replications = (
        20_000 if lines is None else lines,
        8 if replications is None else replications,
    )
    settings = _LIMITS.checked(lines, years, seed, replications, threads)
    if settings["lines"] * (years + BURN_IN) * settings["replications"] > MAX_VARIETY_YEARS:
        raise InputError(f"this run is over the limit of {MAX_VARIETY_YEARS:.0e} variety-years")
    return settings


def burnt_in(
    parameters: CreativeDestruction, settings: dict[str, int], replication: int
) -> VarietyEconomy:
    """One replication's economy, near its steady state."""
    world = VarietyEconomy(parameters, settings["lines"], settings["seed"], replication)
    for _ in range(BURN_IN):
        world.step()
    return world


def warn_of_imbalance(imbalance: float) -> None:
    """Warn if trade is so lumpy that no wage comes near balancing it."""
    if imbalance > _LARGE_IMBALANCE:
        message = (
            f"a few varieties carry most trade, which is {imbalance:.0%} off balance on average; "
            "use more lines, or with CES demand a higher barrier or pareto_shape"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)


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


def simulate_economies(
    parameters: CreativeDestruction,
    *,
    lines: int | None,
    years: int,
    seed: int,
    replications: int | None,
    threads: int | None,
    scheduler: str | None,
    checkpoint: str | Path | None,
    progress: Progress | None,
) -> Run:
    """`replications` (8) economies of `lines` (20,000) varieties, measured after a burn-in.

    Exact values are the formulas' at each year's simulated wage and trade pattern. The panel is the
    first economy's.
    """
    settings = checked_sizes(lines, years, seed, replications, threads)
    results = run_jobs(
        partial(_one_economy, parameters, settings),
        range(settings["replications"]),
        threads=threads,
        scheduler=scheduler,
        checkpoint=checkpoint,
        fingerprint=json.dumps([parameters.to_dict(), settings]),
        progress=progress,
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
