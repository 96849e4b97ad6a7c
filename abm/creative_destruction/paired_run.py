"""The plan of a run whose economies have been simulated already, to solve their transition."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abm.runs.estimates import BlockSums
from abm.runs.paired_runs import PREFIX_OF_SERIES, means_over_years
from abm.runs.pipeline import MOMENT_UNITS, Plan, Tally
from analytic.equilibrium.simulated_transition import SimulatedTransition
from analytic.ladders.ladder import Floats
from analytic.models.creative_destruction.parameters import RATES

_INNOVATION_RATES = ("innovation_rate", "foreign_innovation_rate")


def _three_series(name: str, baseline: Floats, policy: Floats) -> dict[str, Floats]:
    values = (policy, baseline, policy - baseline)
    return {
        prefix + name: one for prefix, one in zip(PREFIX_OF_SERIES.values(), values, strict=True)
    }


class PairedEconomiesPlan(Plan):
    """Moments in years 1, 2, ... with and without the change. An economy is one block."""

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
