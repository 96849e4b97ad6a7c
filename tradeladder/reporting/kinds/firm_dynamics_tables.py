"""A result of `firm_dynamics` as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from tradeladder.core.panel_statistics import CURVES, Curve, moment_keys
from tradeladder.core.storage import read_provenance

COLUMNS = ("value", "standard_error", "exact")
# Curves that share a table, by the table's name.
_CURVE_TABLES = {
    "leader_turnover": {"leader_turnover_by_horizon": "turnover"},
    "leader_survival": {"leader_survival_by_tenure": "still_leading"},
    "by_age": {
        "firm_share_by_age": "firm_share",
        "entry_rate_by_age": "entry_rate",
        "exit_rate_by_age": "exit_rate",
        "size_by_age": "relative_size",
    },
    "by_size": {
        "entry_rate_by_size": "entry_rate",
        "exit_rate_by_size": "exit_rate",
        "growth_by_size": "growth",
        "growth_sd_by_size": "growth_sd",
    },
    "growth_distribution": {"growth_distribution": "firm_share"},
}


def grouping(dataset: xr.Dataset) -> list[str]:
    """The dimensions of the groups."""
    return [str(name) for name in dataset["value"].dims if name != "moment"]


def moment_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each moment in each group where it has a value."""
    # A group that was selected from the dataset has no dimension any more, but keeps its name.
    dimensions = ["moment", *read_provenance(dataset.attrs)["settings"]["by"]]
    data = dataset[list(COLUMNS)]
    data = data.expand_dims([name for name in dimensions if name not in data.dims])
    groups = {name: data[name].to_numpy() for name in dimensions}
    keys = moment_keys(groups.pop("moment").tolist(), groups)
    columns = {name: data[name].transpose(*dimensions).to_numpy().ravel() for name in COLUMNS}
    return pd.DataFrame(columns, pd.Index(keys, name="moment"))[~np.isnan(columns["value"])]


def long_table(dataset: xr.Dataset) -> pd.DataFrame:
    """`moment_rows`, with a column for each dimension of the groups."""
    table = dataset[list(COLUMNS)].to_dataframe(["moment", *grouping(dataset)])
    return table[list(COLUMNS)].dropna(subset="value").dropna(axis=1, how="all")


def curve_values(dataset: xr.Dataset, curve: Curve) -> pd.DataFrame:
    """A curve's value, standard error and exact value by class, in a result without groups."""
    index = pd.MultiIndex.from_product([dataset[name].to_index() for name in curve.dimensions])
    table = dataset[list(COLUMNS)].to_dataframe().reindex(curve.names)
    return table.set_axis(index if index.nlevels > 1 else index.get_level_values(0))


def curve_tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The curves of a result without groups, each followed by its standard errors."""
    tables = {}
    for title, headings in _CURVE_TABLES.items():
        columns = {}
        for name in (name for name in headings if name in dataset):
            values = curve_values(dataset, CURVES[name])
            columns[headings[name]] = values["value"]
            columns[f"{headings[name]}_se"] = values["standard_error"]
        if columns:
            tables[title] = pd.DataFrame(columns).dropna(how="all").dropna(axis=1, how="all")
    for name in ("rank_transition", "five_year_rank_transition"):
        if name in dataset:
            matrix = pd.DataFrame(dataset[name].to_pandas())
            tables[name] = matrix.add_prefix("to_").rename_axis("from_size_class", columns=None)
    return tables
