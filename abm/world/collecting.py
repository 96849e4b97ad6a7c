"""A user's own statistics, taken on a schedule and kept for xarray."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analytic.core.errors import InputError

SAME_TIME = 1e-9
"""Years within which two times count as one, since sums of steps are off by rounding."""

Statistic = Callable[[Any], Any]


@dataclass(eq=False)
class Collector:
    """Statistics that are due at `first`, and then `every` so many years. `taken` is by date."""

    statistics: Mapping[str, Statistic]
    first: float
    every: float
    taken: list[xr.Dataset] = field(default_factory=list)

    @property
    def due(self) -> float:
        """The next date. Rounding lets two schedules meet on the dates that they share."""
        return round(self.first + len(self.taken) * self.every, 10)

    def take(self, world: Any) -> None:
        """Take the statistics. If one of them fails, the date is left empty and the next is due."""
        date = self.due
        self.taken.append(xr.Dataset(coords={"time": [date]}))
        values: dict[str, xr.DataArray] = {}
        for name, statistic in self.statistics.items():
            found = statistic(world)
            named = found if isinstance(found, Mapping) else {name: found}
            values |= {str(key): _labelled(str(key), value) for key, value in named.items()}
        self.taken[-1] = xr.Dataset(values).expand_dims(time=[date])

    def copy(self) -> "Collector":
        """A collector that goes on by itself."""
        return replace(self, taken=list(self.taken))


def _labelled(name: str, value: Any) -> xr.DataArray:
    """A copy of a statistic's value. Pandas' labels become coordinates."""
    if name == "time":
        raise InputError("a statistic cannot be called time, which is the coordinate of them all")
    if isinstance(value, pd.DataFrame):
        value = value.rename_axis(columns=value.columns.name or f"{name}_column").stack()
    if isinstance(value, pd.Series):
        # A variable cannot have the name of its own dimension.
        levels = [
            f"{name}_index" if level in (None, name) else level for level in value.index.names
        ]
        value = value.rename_axis(levels).to_xarray()
    if not isinstance(value, xr.DataArray):
        array = np.asarray(value)
        value = xr.DataArray(array, dims=[f"{name}_{axis}" for axis in range(array.ndim)])
        value = value.assign_coords({dim: np.arange(size) for dim, size in value.sizes.items()})
    if value.dtype.kind not in "biuf":
        raise InputError(f"the statistic {name!r} must give numbers, or a dict of them")
    return value.copy().assign_coords({key: _plain(one) for key, one in value.coords.items()})


def _plain(coordinate: xr.DataArray) -> xr.Variable:
    """Labels as numbers or text, which netCDF can hold. Pandas has categories and intervals too."""
    labels = np.asarray(coordinate)
    if labels.dtype == object:
        labels = np.array([str(label) for label in labels.ravel()], object).reshape(labels.shape)
    return xr.Variable(coordinate.dims, labels, coordinate.attrs)


def gathered(collectors: Sequence[Collector], earlier: xr.Dataset) -> xr.Dataset:
    """All that was taken, by time. What is missing at a date, such as an empty group, is NaN."""
    found = earlier.copy(deep=True)
    for collector in collectors:
        found = found.combine_first(xr.concat(collector.taken, "time", join="outer"))
    if "time" in found.coords:
        found["time"].attrs["units"] = "years"
    return found
