"""A ladder's states as the labels of pandas and xarray objects, in results and in inputs."""

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tradeladder.core.errors import InputError, raise_together, unknown_name

Labelled: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray

_APART = "state_"
# Readers of a dataset take these for the signs of a simulation, so no coordinate may look like one.
_OF_SIMULATIONS = ("standard_error", "path", "simulated_lines", "exact_distribution")


def named_apart(states: Mapping[str, Any], taken: Collection[Any]) -> dict[str, Any]:
    """The states' coordinates, of which one like `age` is `state_age` if its name is `taken`."""
    named: dict[str, Any] = {}
    for name, values in states.items():
        label = name
        while label in taken or label in named or (label != name and label in states):
            label = _APART + label
        named[label] = values
    return named


def with_states(dataset: xr.Dataset, states: Mapping[str, Any]) -> xr.Dataset:
    """A result's dataset with these coordinates along `state`, named apart from all else in it."""
    named = named_apart(states, {*dataset.variables, *dataset.dims, *_OF_SIMULATIONS})
    return dataset.assign_coords({name: ("state", values) for name, values in named.items()})


def state_table(states: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each state. Coordinates that come as Series lend it their index."""
    indexes = [values.index for values in states.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("coordinates given as Series must share one index, in one order")
    columns = {name: np.asarray(values) for name, values in states.items()}
    return pd.DataFrame(columns, indexes[0] if indexes else None)


def by_state(what: str, values: Any, states: pd.DataFrame) -> Any:
    """`values` with a row for each state, in order. What has no labels is left as it is."""
    if not isinstance(values, Labelled) or values.ndim == 0:
        return values
    data, rows = _matched(what, values, states)
    if (rows < 0).any():
        raise InputError(f"{what} has no row for {states[rows < 0].to_dict('records')[0]}")
    return data[rows]


def masses_by_state(start: Labelled, states: pd.DataFrame, weights: Any) -> NDArray[Any]:
    """Masses in the states' order. States that share a label split it by `weights`."""
    data, rows = _matched("start", start, states)
    if data.size != len(data):
        raise InputError("start needs one column of masses, beside the states' coordinates")
    masses = np.zeros(len(states))
    for row, mass in enumerate(data.ravel()):
        inside = rows == row
        shares = inside * weights if inside @ weights > 0 else inside
        masses += mass * (shares / shares.sum())
    return masses


def _matched(what: str, values: Labelled, states: pd.DataFrame) -> tuple[Any, NDArray[Any]]:
    """The numbers, and for each state the row that describes it, or -1."""
    table = _from_xarray(what, values, states) if isinstance(values, xr.DataArray) else values
    if isinstance(table, pd.DataFrame):
        if coordinates := [name for name in table.columns if name in states]:
            table = table.set_index(coordinates)
        countries = [str(name).lower() for name in table.columns]
        if countries == ["foreign", "home"]:
            table = table.iloc[:, ::-1]
    try:
        data = table.to_numpy(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers") from None
    return data, _rows(what, table.index, states)


def _rows(what: str, index: pd.Index, states: pd.DataFrame) -> NDArray[Any]:
    ours = _labels_like(what, index, states)
    if index.nlevels == 1:
        index = index.get_level_values(0)
    if index.equals(ours):
        return np.arange(len(states))
    if not index.is_unique:
        raise InputError(f"{what} has more than one row for {index[index.duplicated()][0]}")
    if len(strays := index[~index.isin(ours)]):
        raise InputError(f"{what} has a row for {strays.tolist()[0]}, which is no state")
    return index.get_indexer(ours)


def _labels_like(what: str, index: pd.Index, states: pd.DataFrame) -> pd.Index:
    """Each state's label, of the kind that `index` holds."""
    numbers = pd.RangeIndex(len(states))
    names = list(index.names)
    if all(name in states for name in names):
        return states.set_index(names).index
    if index.equals(states.index):
        return index
    if names == ["state"]:
        return numbers
    if names != [None]:
        unknown = (name for name in names if name not in states)
        raise_together(f"{what}: {unknown_name('state coordinate', n, states)}" for n in unknown)
    # Without a name, only labels that cannot be row numbers are taken for gaps.
    gaps = pd.Index(states["gap"])
    if index.equals(gaps) or (index.isin(gaps).all() and (index.to_numpy() < 0).any()):
        return gaps
    if index.equals(numbers) and not index.isin(gaps).all():
        return numbers
    raise InputError(
        f"{what} has an index without a name, so its rows cannot be matched to states. Name it, "
        "as with .rename_axis('gap'), or pass an array with a row for each state"
    )


def _from_xarray(what: str, array: xr.DataArray, states: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Rows run over the dimensions that carry the states' coordinates."""
    found = {name: name for name in array.coords if name in states}
    for name in states:  # A result may have had to name a coordinate apart.
        if _APART + name in array.coords and _APART + name not in states:
            found[name] = _APART + name
    names = [name for name in found if array[found[name]].ndim]
    if not names:
        if array.ndim not in (1, 2):
            raise InputError(f"{what} needs a dimension of states, with coordinates such as gap")
        table: Any = array.transpose(..., "country", missing_dims="ignore").to_pandas()
        return table if table.index.name == "state" or array.indexes else table.rename_axis(None)
    labels = xr.broadcast(*(array[found[name]] for name in names))
    array = array.transpose(*labels[0].dims, ...)
    index = pd.MultiIndex.from_arrays([label.values.ravel() for label in labels], names=names)
    if array.ndim == labels[0].ndim:
        return pd.Series(array.values.ravel(), index)
    if array.ndim > labels[0].ndim + 1:
        raise InputError(f"{what} has too many dimensions: {', '.join(map(str, array.dims))}")
    return pd.DataFrame(array.values.reshape(len(index), -1), index, array[array.dims[-1]].values)
