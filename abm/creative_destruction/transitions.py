"""A change in the creative-destruction model: as a transition, as a run, or as a dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from abm.creative_destruction.burn_in import LIMITS
from abm.creative_destruction.pairs import simulate_pairs
from abm.runs.estimates import BlockSums
from abm.runs.paired_runs import PREFIX_OF_SERIES, means_over_years
from abm.runs.pipeline import MOMENT_UNITS, Plan, Tally, carry_out
from abm.runs.request import Request
from abm.runs.results import Run, made_from
from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction.model import RATES, CreativeDestruction
from tradeladder.core.errors import InputError
from tradeladder.core.parameters import Schedule, keeps_warnings
from tradeladder.core.workers.jobs import Progress

_INNOVATION_RATES = ("innovation_rate", "foreign_innovation_rate")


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
    """Simulate the same economies with and without a surprise change in parameters.

    Parameters
    ----------
    before, after : the parameters until date 0, and from then on.
    endogenous : whether firms choose their arrival rates. They then do so with perfect foresight,
        at the R&D costs that explain the rates of `before`, and R&D workers share in consumption.
    lines : varieties in each economy; 20,000 by default.
    years : whole years simulated after the change.
    seed : with the replication, it fixes an economy's draws.
    replications : independent economies; 8 by default.
    threads : all cores by default. Results do not depend on it.
    progress : called with the tasks done and their total.

    Returns
    -------
    Yearly moments by replication, series and time. `welfare_gain` is the consumption-equivalent
    variation over `years`, as a fraction, with log utility discounted at `discount_rate` (assumed).
    """
    if not (isinstance(before, CreativeDestruction) and isinstance(after, CreativeDestruction)):
        raise InputError("before and after must be CreativeDestruction parameters")
    request = Request(
        lines=lines,
        years=years,
        seed=seed,
        replications=replications,
        threads=threads,
        progress=progress,
    )
    sizes = LIMITS.sizes(request)
    return simulate_pairs(
        before, [(0.0, after)], sizes, endogenous=endogenous, threads=threads, progress=progress
    )


@keeps_warnings
def solve_path(
    before: CreativeDestruction, schedule: Schedule, request: Request, endogenous: bool
) -> SimulatedTransition:
    """What `solve_transition` gives for this model. `endogenous` is as in `transition`."""
    if endogenous not in (True, False):
        raise InputError(f"endogenous must be true or false, not {endogenous!r}")
    sizes = LIMITS.sizes(request)
    paths = simulate_pairs(
        before,
        schedule,
        sizes,
        endogenous=endogenous,
        threads=request.threads,
        progress=request.progress,
    )
    notes = [
        "Firms choose arrival rates." if endogenous else "Arrival rates are held fixed.",
        "Several parameters and log utility are assumed.",
        f"Figures are means of {sizes['replications']} simulated economies, and the long run is "
        f"their last year, {sizes['years']}.",
    ]
    return SimulatedTransition(before, schedule, paths, notes)


def simulate_transition(path: SimulatedTransition, request: Request) -> Run:
    """The run of a path's economies, which are simulated again only if the sizes differ.

    `lines` and `replications` are by default the path's.
    """
    if not isinstance(path, SimulatedTransition):
        raise InputError(f"cannot simulate a {type(path).__name__}; pass a solved transition")
    if request.engine != "numba":
        raise InputError("engine is for the ladder models; this one steps whole economies")
    unset = [name for name in ("lines", "replications") if getattr(request, name) is None]
    request = replace(request, **{name: path.settings[name] for name in unset})
    settings = LIMITS.sizes(request) | {"endogenous": path.settings["endogenous"]}
    if settings != path.settings:
        model: Any = path.parameters
        path = model.solve_path(
            path.schedule, **settings, threads=request.threads, progress=request.progress
        )
    return made_from(carry_out(_PairedEconomiesPlan(path), Request(threads=1)), path)


def _three_series(name: str, baseline: Floats, policy: Floats) -> dict[str, Floats]:
    values = (policy, baseline, policy - baseline)
    return {
        prefix + name: one for prefix, one in zip(PREFIX_OF_SERIES.values(), values, strict=True)
    }


class _PairedEconomiesPlan(Plan):
    """Moments in years 1, 2, ... with and without the change. An economy is one block.

    The economies were simulated when the transition was solved, so a task only reads one of them.
    """

    def __init__(self, path: SimulatedTransition) -> None:
        paths = path.by_replication().transpose("series", ..., "time")
        self._measures = [str(name) for name in paths if paths[name].ndim == 3]
        self._yearly: dict[str, Floats] = {}
        for name in self._measures:
            self._yearly |= _three_series(name, *paths[name].to_numpy()[..., 1:])
        self._exact = _innovation_rates(path.parameters, paths)

        schedule = [(date, parameters.to_dict()) for date, parameters in path.schedule]
        self.parameters = path.parameters
        self.settings = path.settings | {"schedule": schedule, "notes": path.notes}
        self.settings["averaged_years"] = [1, self.settings["years"]]
        self.tasks = range(self.settings["replications"])
        self.work = self._tally

    def _tally(self, replication: int) -> Tally:
        return {name: values[replication] for name, values in self._yearly.items()}

    def block_sums(self, tallies: Sequence[Tally]) -> BlockSums:
        sums = {name: np.array([tally[name] for tally in tallies]) for name in tallies[0]}
        return BlockSums(sums, np.ones(len(tallies)), len(tallies))

    def moments(self, mean: Mapping[str, Floats]) -> dict[str, Floats]:
        """Means over the years that have a value: five-year flows start in year 5."""
        return means_over_years(mean, self._measures, PREFIX_OF_SERIES.values())

    def reported(self, pooled: Mapping[str, Floats]) -> list[str]:
        """All three series of each moment that is defined with and without the change."""
        measures = [name for name in self._measures if np.isfinite(pooled[f"effect_on_{name}"])]
        return [prefix + name for prefix in PREFIX_OF_SERIES.values() for name in measures]

    def exact(self, sums: BlockSums) -> Mapping[str, float]:
        return {name: float(values.mean()) for name, values in self._exact.items()}

    def details(self, tallies: Sequence[Tally], sums: BlockSums, names: list[str]) -> xr.Dataset:
        measures = names[: len(names) // len(PREFIX_OF_SERIES)]
        years = np.arange(1, self.settings["years"] + 1)
        path, path_error = sums.estimate(dict)
        unknown = dict.fromkeys(names, np.full(len(years), np.nan))

        def variable(found: Mapping[str, Floats], *dimensions: str) -> xr.Variable:
            values = [
                [found[prefix + name] for prefix in PREFIX_OF_SERIES.values()] for name in measures
            ]
            return xr.Variable(("measure", "series", *dimensions), np.array(values), MOMENT_UNITS)

        variables = {
            "path": variable(path, "year"),
            "path_standard_error": variable(path_error, "year"),
            "exact_path": variable(unknown | self._exact, "year"),
            "path_by_replication": variable(self._yearly, "replication", "year"),
        }
        coordinates = {
            "measure": measures,
            "series": list(PREFIX_OF_SERIES),
            "year": ("year", years, {"long_name": "years since the change"}),
        }
        return xr.Dataset(variables, coordinates)


def _innovation_rates(model: Any, paths: xr.Dataset) -> dict[str, Floats]:
    """The only exact values: each year's chances of a draw, from the rates at its start."""
    rates = paths[list(RATES)].isel(time=slice(None, -1)).to_dataframe(["series", "time"])
    chances = [model.replace(**row).innovation_rates for row in rates.to_dict("records")]
    by_country = np.transpose(chances).reshape(2, paths.sizes["series"], -1)
    exact: dict[str, Floats] = {}
    for name, (baseline, policy) in zip(_INNOVATION_RATES, by_country, strict=True):
        exact |= _three_series(name, baseline, policy)
    return exact
