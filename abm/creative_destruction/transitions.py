"""A change in the creative-destruction model: as a transition, as a run, or as a dataset."""

from typing import Any

import numpy as np
import xarray as xr

from abm.creative_destruction.burn_in import checked_sizes
from abm.creative_destruction.pairs import simulate_pairs
from abm.runs.results import Run, run_dataset
from abm.workers.jobs import Progress
from analytic.core.errors import InputError
from analytic.core.parameters import Schedule
from analytic.equilibrium.simulated_transition import SimulatedTransition, standard_error
from analytic.ladders.ladder import PREFIXES, Floats
from analytic.models.creative_destruction.parameters import RATES, CreativeDestruction
from analytic.reporting.results import keeps_warnings

_SERIES = {"policy": "", "baseline": "baseline_", "effect": "effect_on_"}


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
    return simulate_pairs(
        before, [(0.0, after)], sizes, endogenous=endogenous, threads=threads, progress=progress
    )


@keeps_warnings
def solve_path(
    before: CreativeDestruction,
    schedule: Schedule,
    *,
    endogenous: bool = False,
    lines: int | None = None,
    years: int = 50,
    seed: int = 1,
    replications: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SimulatedTransition:
    """What `solve_transition` gives for this model. The options are those of `transition`."""
    if endogenous not in (True, False):
        raise InputError(f"endogenous must be true or false, not {endogenous!r}")
    sizes = checked_sizes(lines, years, seed, replications, threads)
    paths = simulate_pairs(
        before, schedule, sizes, endogenous=endogenous, threads=threads, progress=progress
    )
    notes = [
        "Firms choose arrival rates." if endogenous else "Arrival rates are held fixed.",
        "Several parameters and log utility are assumed.",
        f"Figures are means of {sizes['replications']} simulated economies, and the long run is "
        f"their last year, {sizes['years']}.",
    ]
    return SimulatedTransition(before, schedule, paths, notes)


def simulate_transition(
    path: SimulatedTransition,
    *,
    lines: int | None,
    years: int,
    seed: int,
    replications: int | None,
    threads: int | None,
    engine: str,
    progress: Progress | None,
) -> Run:
    """The run of a path's economies, which are simulated again only if the sizes differ.

    `lines` and `replications` are by default the path's.
    """
    if not isinstance(path, SimulatedTransition):
        raise InputError(f"cannot simulate a {type(path).__name__}; pass a solved transition")
    if engine != "numba":
        raise InputError("engine is for the ladder models; this one steps whole economies")
    lines = path.settings["lines"] if lines is None else lines
    replications = path.settings["replications"] if replications is None else replications
    settings = checked_sizes(lines, years, seed, replications, threads)
    settings["endogenous"] = path.settings["endogenous"]
    if settings != path.settings:
        model: Any = path.parameters
        path = model.solve_path(path.schedule, **settings, threads=threads, progress=progress)
    return _as_run(path)._warned(path.warnings())


def _as_run(path: Any) -> Run:
    """Means over years 1, 2, ..., with standard errors from the replications."""
    settings = path.settings
    paths = path.by_replication().drop_vars([f"{prefix}welfare_gain" for prefix in PREFIXES])
    yearly = _paired(paths.drop_vars(RATES)).sel(year=slice(1, None))
    # Five-year flows start in year 5, so a mean is over the years that have a value.
    each = yearly.mean("year")
    defined = each.notnull().all(["replication", "series"])
    yearly = yearly.sel(measure=defined)
    each = each.sel(measure=defined).transpose("replication", ...)

    exact = _paired(_innovation_rates(path.parameters, paths)).reindex(
        measure=yearly.measure, year=yearly.year
    )
    by_replication = yearly.transpose("replication", ...).to_numpy()
    details = xr.Dataset(
        {
            "path": yearly.mean("replication", skipna=False),
            "path_standard_error": (("measure", "series", "year"), standard_error(by_replication)),
            "exact_path": exact,
            "path_by_replication": yearly,
        },
        {"replication": np.arange(settings["replications"])},
    )
    schedule = [(date, parameters.to_dict()) for date, parameters in path.schedule]
    names = yearly.measure.values.tolist()
    dataset = run_dataset(
        path.parameters,
        settings | {"schedule": schedule, "notes": path.notes},
        simulated=_by_name(names, each.to_numpy().mean(axis=0)),
        standard_error=_by_name(names, standard_error(each.to_numpy())),
        exact=_by_name(names, exact.to_numpy().mean(axis=-1)),
        degrees_of_freedom=settings["replications"] - 1,
        details=details,
    )
    return Run(dataset)


def _paired(paths: xr.Dataset) -> xr.DataArray:
    """Moments by measure, series, any replication, and year. The third series is the effect."""
    moments = paths.to_dataarray("measure").rename(time="year")
    policy = moments.sel(series="policy", drop=True)
    baseline = moments.sel(series="baseline", drop=True)
    paired = xr.concat([policy, baseline, policy - baseline], "series")
    return paired.assign_coords(series=list(_SERIES)).transpose("measure", "series", ...)


def _innovation_rates(model: CreativeDestruction, paths: xr.Dataset) -> xr.Dataset:
    """The only moments with exact values: the chances of a draw at the rates of the year before."""
    rates = paths[list(RATES)].to_dataframe()
    chances = [model.replace(**row).innovation_rates for row in rates.to_dict("records")]
    rates[["innovation_rate", "foreign_innovation_rate"]] = chances
    return rates.drop(columns=list(RATES)).to_xarray().shift(time=1)


def _by_name(names: list[str], values: Floats) -> dict[str, float]:
    """(measure, series) values as `NAME`, `baseline_NAME` and `effect_on_NAME`."""
    return {
        prefix + name: float(value)
        for prefix, column in zip(_SERIES.values(), values.T, strict=True)
        for name, value in zip(names, column, strict=True)
    }
