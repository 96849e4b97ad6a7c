"""Steady states and tariff changes, across independent economies."""

import copy
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.creative_destruction.measuring import firms_of, measure, panel_years
from abm.creative_destruction.world import World
from abm.jobs import Progress, run_jobs
from abm.results import Records, Run, run_dataset
from analytic.creative_destruction import CreativeDestruction
from analytic.creative_destruction.formulas import values
from analytic.errors import InputError, raise_together, range_fault
from analytic.ladder import HOME, PREFIXES
from analytic.storage import provenance

BURN_IN = 300
MAX_VARIETY_YEARS = 1e11


def _settings(lines: int | None, years: int, seed: int, replications: int | None) -> dict[str, int]:
    sizes = {
        "lines": (20_000 if lines is None else lines, 200, 5_000_000),
        "years": (years, 1, 5_000),
        "seed": (seed, 0, 2**63 - 1),
        "replications": (8 if replications is None else replications, 2, 1_000),
    }
    raise_together(range_fault(name, *size, whole=True) for name, size in sizes.items())
    settings = {name: int(size[0]) for name, size in sizes.items()}
    if settings["lines"] * (years + BURN_IN) * settings["replications"] > MAX_VARIETY_YEARS:
        raise InputError(f"this run is over the limit of {MAX_VARIETY_YEARS:.0e} variety-years")
    return settings


def _burnt_in(parameters: CreativeDestruction, settings: dict[str, int], replication: int) -> World:
    world = World(parameters, settings["lines"], settings["seed"], replication)
    for _ in range(BURN_IN):
        world.step()
    return world


def _one_economy(
    p: CreativeDestruction, settings: dict[str, int], replication: int
) -> dict[str, np.ndarray]:
    yearly = measure(_burnt_in(p, settings, replication), settings["years"])
    for name in [name for name in yearly if f"expected_{name}" in yearly]:
        yearly[f"expected_{name}"] = yearly[f"expected_{name}"].where(yearly[name].notna())
    means = {name: mean for name, mean in yearly.mean().items() if not name.startswith("log_")}
    for country, prefix in enumerate(PREFIXES):
        means[f"{prefix}growth_as_printed"] = means.pop(f"expected_{prefix}growth_as_printed")
        side = f"expected_{prefix}"
        chances = {name.removeprefix(side): v for name, v in means.items() if name.startswith(side)}
        profits = np.array([means[f"{prefix}{kind}_profit"] for kind in ("exported", "nontraded")])
        if np.isfinite([*profits, *chances.values()]).all():
            wage = 1.0 if country == HOME else means["relative_wage"]
            found = values(p, country, chances, profits, means[f"{prefix}growth"], wage)
            means |= {prefix + name: value for name, value in found.items()}
    return {name: np.array(value) for name, value in means.items()}


def simulate(
    parameters: CreativeDestruction,
    *,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Run:
    """`replications` (8) economies of `lines` (20,000) varieties, measured after a burn-in.

    Exact values are the formulas' at each year's simulated wage and trade pattern. The panel is the
    first economy's.
    """
    settings = _settings(lines, years, seed, replications)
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
    expected = table.filter(like="expected_")
    table, exact = (
        table.drop(columns=expected.columns),
        expected.mean().rename(lambda n: n.removeprefix("expected_")).to_dict(),
    )
    exact |= {
        "innovation_rate": sum(parameters.arrivals[:2]),
        "foreign_innovation_rate": sum(parameters.arrivals[2:]),
    }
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

    def chunks() -> Iterator[pd.DataFrame]:
        """One chunk, since a firm's years may not span two."""
        years = panel_years(_burnt_in(parameters, settings, 0), settings["years"])
        yield pd.concat(years).sort_values(["firm", "year"], ignore_index=True)

    return Run(dataset, Records(settings["lines"] * (settings["years"] + 1) // 2, chunks))


def _one_change(
    before: CreativeDestruction,
    after: CreativeDestruction,
    settings: dict[str, int],
    replication: int,
) -> xr.Dataset:
    world = _burnt_in(before, settings, replication)
    changed, firms = copy.deepcopy(world), firms_of(world, world.sales(), HOME)
    changed.adopt(after)
    paths = [measure(one, settings["years"], firms).rename_axis("time") for one in (world, changed)]
    series = [
        path.drop(columns=path.filter(like="expected_").columns).to_xarray() for path in paths
    ]
    return xr.concat(series, pd.Index(["baseline", "policy"], name="series"))


def transition(
    before: CreativeDestruction,
    after: CreativeDestruction,
    *,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Yearly moments with and without a surprise change, on shared shocks and fixed arrival rates.

    Variables are by replication, series and time. `welfare_gain` is Home's consumption-equivalent
    gain over `years`, by replication, with log utility discounted at `discount_rate` (assumed).
    """
    settings = _settings(lines, years, seed, replications)
    task = partial(_one_change, before, after, settings)
    paths = run_jobs(task, range(settings["replications"]), threads=threads, progress=progress)
    dataset = xr.concat(paths, "replication")
    gap = dataset.log_consumption.diff("series").squeeze("series", drop=True)
    dataset["welfare_gain"] = np.expm1(
        gap.weighted((1 + before.discount_rate) ** -dataset.time).mean("time")
    )
    records: dict[str, Any] = {"after": after.to_dict(), "settings": settings}
    return dataset.assign_attrs(provenance("transition", before, **records))
