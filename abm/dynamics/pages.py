"""The tables and notes of a result of `firm_dynamics`."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from analytic.reporting.report import Report
from analytic.reporting.saved import SavedResult


def _keys(dataset: xr.Dataset) -> list[str]:
    """A name for each moment in each group, in the order of the flattened `value`."""
    labels = [
        [f"{name}={label}" for label in dataset[name].to_numpy()]
        for name in dataset["value"].dims[1:]
    ]
    groups = [f"[{', '.join(group)}]" if group else "" for group in itertools.product(*labels)]
    return [f"{name}{group}" for name in dataset["moment"].to_numpy() for group in groups]


def moment_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each moment in each group where it has a value."""
    columns = {
        name: dataset[name].to_numpy().ravel() for name in ("value", "standard_error", "exact")
    }
    table = pd.DataFrame(columns, pd.Index(_keys(dataset), name="moment"))
    return table[~np.isnan(columns["value"])]


def covariance_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The covariance of the `moment_rows`."""
    keys = _keys(dataset)
    kept = moment_rows(dataset).index.rename(None)
    return pd.DataFrame(dataset["moment_covariance"].to_numpy(), keys, keys).loc[kept, kept]


class DynamicsPage(SavedResult):
    """What a result of `firm_dynamics` shows."""

    def _moments(self) -> pd.DataFrame:
        return moment_rows(self._dataset)

    def _report(self) -> Report:
        return Report("Firm dynamics", tables={"moments": self._moments()})
