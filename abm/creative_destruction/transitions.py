"""A surprise change in the creative-destruction model, on the same shocks as no change."""

import copy
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.creative_destruction.burn_in import burnt_in, checked_sizes, warn_of_imbalance
from abm.creative_destruction.foresight import WINDOW, foresee
from abm.creative_destruction.measuring import firms_of, measure
from abm.creative_destruction.world import VarietyEconomy
from abm.workers.jobs import Progress, Workers
from analytic.core.errors import InputError, raise_together
from analytic.core.limits import MAX_VARIETIES_IN_MEMORY
from analytic.core.storage import provenance
from analytic.ladders.ladder import HOME, PREFIXES
from analytic.models.creative_destruction.parameters import RATES, CreativeDestruction

_SET_BY_RESEARCH = (*RATES, "research_elasticity", "knowledge_spillover")


def transition(
    before: CreativeDestruction,
    after: CreativeDestruction,
    *,
    endogenous: bool = False,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Yearly moments with and without the change, by replication, series and time.

    Arrival rates are fixed unless `endogenous`. Then firms choose them by (1) to (10), at the R&D
    costs that explain those of `before`, and R&D workers share in consumption. `welfare_gain` is
    consumption-equivalent over `years`, with log utility discounted at `discount_rate` (assumed).
    """
    if not (isinstance(before, CreativeDestruction) and isinstance(after, CreativeDestruction)):
        raise InputError("before and after must be CreativeDestruction parameters")
    sizes = checked_sizes(lines, years, seed, replications, threads)
    lines, years, _, replications = sizes.values()
    if lines * replications > MAX_VARIETIES_IN_MEMORY:
        raise InputError(f"lines times replications must be {MAX_VARIETIES_IN_MEMORY:,} at most")
    raise_together(
        f"with endogenous rates, {name} cannot change"
        for name in _SET_BY_RESEARCH
        if endogenous and getattr(before, name) != getattr(after, name)
    )
    for parameters in (before, after):
        parameters.solve()  # Warns if there is no steady state.
    done, total = itertools.count(1), 2 + endogenous * (years // WINDOW + 1)

    def tick() -> None:
        if progress is not None:
            progress(next(done), total)

    with Workers(threads) as workers:
        pairs = workers.run(partial(_pair, before, after, sizes), range(replications))
        tick()
        paths = [[before] * (years + 1), [after] * (years + 1)]
        records: dict[str, Any] = {"after": after.to_dict()}
        labor = np.zeros((2, years + 1, 2))
        if endogenous:
            unchanged, changed = zip(*pairs, strict=True)
            found = foresee(workers, unchanged, changed, years, tick)
            paths[1] = [after.with_arrivals(year.ravel()) for year in found.arrivals]
            labor[0], labor[1] = found.baseline_research_labor, found.research_labor
            records["diagnostics"] = {"residual": found.residual, "tolerance": found.tolerance}
        dataset = xr.concat(workers.run(partial(_measure_pair, paths), pairs), "replication")
        tick()

    warn_of_imbalance(float(dataset.trade_imbalance.mean(["replication", "time"]).max()))
    dataset["yearly_entry_rate"] = dataset.entry_rate
    by_year = ("series", "time")
    for name in RATES:
        dataset[name] = (by_year, [[getattr(p, name) for p in path] for path in paths])
    weights = (1 + before.discount_rate) ** -dataset.time
    for country, prefix in enumerate(PREFIXES):
        if endogenous:
            dataset[f"{prefix}research_labor"] = (by_year, labor[..., country])
            dataset[f"{prefix}log_consumption"] -= np.log1p(dataset[f"{prefix}research_labor"])
        gap = dataset[f"{prefix}log_consumption"].diff("series").squeeze("series", drop=True)
        dataset[f"{prefix}welfare_gain"] = np.expm1(gap.weighted(weights).mean("time"))
    records["settings"] = sizes | {"endogenous": bool(endogenous)}
    return dataset.assign_attrs(provenance("transition", before, **records))


def _pair(
    before: CreativeDestruction, after: CreativeDestruction, sizes: dict[str, int], replication: int
) -> tuple[VarietyEconomy, VarietyEconomy]:
    """An economy at the end of its burn-in, and its copy just after the change."""
    world = burnt_in(before, sizes, replication)
    changed = copy.deepcopy(world)
    changed.adopt(after)
    world.adopt(before)  # The search for the wage is repeated in both, so no change means none.
    return world, changed


def _measure_pair(
    paths: Sequence[Sequence[CreativeDestruction]], pair: tuple[VarietyEconomy, VarietyEconomy]
) -> xr.Dataset:
    firms, series = firms_of(pair[0], pair[0].sales(), HOME), []
    for world, path in zip(pair, paths, strict=True):
        series.append(measure(world, path[:-1], firms).rename_axis("time").to_xarray())
    return xr.concat(series, pd.Index(["baseline", "policy"], name="series"))
