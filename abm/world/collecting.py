"""A user's own statistics, taken on a schedule and kept for xarray."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tradeladder.core.errors import InputError

SAME_TIME = 1e-9
"""Years within which two times count as one, since sums of steps are off by rounding."""

Statistic = Callable[[Any], Any]

# netCDF ends a name at a null character, and UTF-8 cannot encode a lone surrogate.
_CANNOT_BE_SAVED = re.compile(r"[\x00\ud800-\udfff]")


@dataclass(frozen=True)
class Names:
    """The names in a dataset, by which one statistic is kept from hiding or distorting another.

    Attributes
    ----------
    statistics : each one's dimensions. None while it has given only NaN, which fits any.
    labels : for each coordinate, whether its labels are text. None while it has had none.
    """

    statistics: Mapping[str, frozenset[Hashable] | None] = field(default_factory=dict)
    labels: Mapping[str, bool | None] = field(default_factory=dict)

    @classmethod
    def of(cls, named: tuple[Hashable, xr.DataArray]) -> "Names":
        """Those of one statistic, given its name and its values."""
        name, values = named
        dims = frozenset(values.dims) - {"time"}
        is_missing = not dims and np.isnan(values.to_numpy()).all()
        labels = {
            str(key): one.dtype.kind in "OUS" if one.size else None
            for key, one in values.coords.variables.items()
        }
        return cls({str(name): None if is_missing else dims}, labels)

    def joined(self, other: "Names") -> "Names":
        """Both sets of names, unless they clash."""
        statistics = _agreed(
            self.statistics, other.statistics, "the statistic {!r} must keep its dimensions"
        )
        labels = _agreed(
            self.labels,
            other.labels,
            "the labels of {!r} are text in one place and numbers in another; rename one index",
        )
        if hidden := sorted(statistics.keys() & labels.keys()):
            raise InputError(
                f"{hidden[0]!r} names both a statistic and the labels of one; rename the statistic"
            )
        return Names(statistics, labels)


def _agreed(ours: Mapping[str, Any], theirs: Mapping[str, Any], fault: str) -> dict[str, Any]:
    """The entries of both. None agrees with anything."""
    both = dict(ours)
    for name, value in theirs.items():
        if both.get(name) is None:
            both[name] = value
        elif value not in (None, both[name]):
            raise InputError(fault.format(name))
    return both


def names_in(collected: xr.Dataset) -> Names:
    """The names of what was collected."""
    return reduce(Names.joined, map(Names.of, collected.items()), Names())


@dataclass(eq=False)
class Collector:
    """Statistics that are due at `first`, and then `every` so many years. `taken` is by date."""

    statistics: Mapping[str, Statistic]
    first: float
    every: float
    taken: list[xr.Dataset] = field(default_factory=list)
    names: Names = field(default_factory=Names)

    @property
    def due(self) -> float:
        """The next date. Rounding lets two schedules meet on the dates that they share."""
        return round(self.first + len(self.taken) * self.every, 10)

    def take(self, world: Any, others: Sequence["Collector"], earlier: Names) -> None:
        """Take the statistics. If one of them fails, the date is left empty and the next is due.

        Parameters
        ----------
        others : the world's other collectors, whose names these statistics may not take.
        earlier : the names of what was collected before the world was saved, which may go on.
        """
        date = self.due
        self.taken.append(xr.Dataset(coords={"time": [date]}))
        values = self._values(world)
        in_use = {name for other in others for name in other.names.statistics}
        if clashes := sorted(in_use.intersection(values)):
            raise InputError(f"these names are being collected already: {', '.join(clashes)}")
        names = reduce(Names.joined, map(Names.of, values.items()), self.names)
        # Only to raise if these names clash with other collectors' or with earlier ones.
        reduce(Names.joined, [earlier, *(other.names for other in others)], names)
        try:
            self.taken[-1] = xr.Dataset(values).expand_dims(time=[date])
        except ValueError as error:
            raise InputError(f"the statistics do not fit in one dataset: {error}") from None
        self.names = names

    def _values(self, world: Any) -> dict[str, xr.DataArray]:
        values: dict[str, xr.DataArray] = {}
        source: dict[str, str] = {}
        for statistic, function in self.statistics.items():
            found = function(world)
            for key, value in (found if isinstance(found, Mapping) else {statistic: found}).items():
                name = str(key)
                if name in values:
                    raise InputError(
                        f"the statistics {source[name]} and {statistic} both give {name!r}; a "
                        "dict's keys name its values, so give each a key of its own"
                    )
                values[name], source[name] = _labelled(name, value), statistic
        return values

    def copy(self) -> "Collector":
        """A collector that goes on by itself."""
        return replace(self, taken=list(self.taken))


def _labelled(name: str, value: object) -> xr.DataArray:
    """A copy of a statistic's value. Pandas' labels become coordinates."""
    if value is None:
        raise InputError(f"the statistic {name!r} gave None; for a missing value return np.nan")
    try:
        array = _as_array(name, value)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the statistic {name!r} must give numbers, or a dict of them ({error})"
        ) from None
    names = [name, *map(str, array.dims), *map(str, array.coords)]
    if unsaved := [one for one in names if _CANNOT_BE_SAVED.search(one)]:
        raise InputError(f"the name {unsaved[0]!r} holds a character that a file cannot; rename it")
    if "time" in names:
        raise InputError(
            f"the statistic {name!r} cannot use the name time, which is the coordinate of them all"
        )
    return array.copy().assign_coords({key: _plain(one) for key, one in array.coords.items()})


def _as_array(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, pd.DataFrame):
        columns = _level_names(value.columns, f"{name}_column", name)
        value = value.rename_axis(columns=columns).stack(columns, future_stack=True)
    if isinstance(value, pd.Series):
        if not isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf":
            value = value.astype(float)  # Pandas' own missing value becomes NaN.
        value = value.rename_axis(_level_names(value.index, f"{name}_index", name)).to_xarray()
    if not isinstance(value, xr.DataArray):
        array = np.asarray(np.nan if value is pd.NA else value)
        value = xr.DataArray(array, dims=[f"{name}_{axis}" for axis in range(array.ndim)])
    if value.dtype.kind not in "biuf":
        raise TypeError(f"it gave values of type {value.dtype}")
    unlabelled = [dim for dim in value.dims if dim not in value.coords]
    value = value.assign_coords({dim: np.arange(value.sizes[dim]) for dim in unlabelled})
    if not all(index.is_unique for index in value.indexes.values()):
        raise ValueError("its labels repeat, so they cannot be matched between dates")
    return value


def _level_names(index: pd.Index, default: str, statistic: str) -> list[str]:
    """A name for each level. A variable cannot have the name of its own dimension."""
    names: list[str] = []
    for number, level in enumerate(index.names):
        spare = f"{default}_{number}" if default in names else default
        names.append(spare if level in (None, statistic) else str(level))
    return names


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
