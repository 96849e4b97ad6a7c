"""What a simulation returns, whichever model and engine made it."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from abm.panels.files import Panel, write_panel
from abm.runs.validation import FALSE_ALARM_RATE, Validation, validate
from analytic.core.errors import InputError
from analytic.core.limits import MAX_ROWS_IN_MEMORY
from analytic.core.parameters import Parameters
from analytic.core.storage import provenance
from analytic.reporting.results import Result


class Estimate(TypedDict):
    """One moment of a run. `exact` is None where no exact value is known."""

    simulated: float
    standard_error: float
    exact: float | None


@dataclass(frozen=True)
class Records:
    """A table that is made when asked for, a chunk at a time. `rows` may be an estimate."""

    rows: int
    chunks: Callable[[], Iterator[pd.DataFrame]]


class Run(Result):
    """A simulation's moments, with what is needed to check, save and repeat it."""

    kind = "run"

    def __init__(
        self, dataset: xr.Dataset, panel: Records | None = None, events: Records | None = None
    ) -> None:
        self._dataset = dataset.copy()
        for record in ("report", "moment_table"):  # A run makes these again from its data.
            self._dataset.attrs.pop(record, None)
        self._warnings = tuple(json.loads(self._dataset.attrs.pop("warnings", "[]")))
        self._records = {"panel": panel, "event log": events}

    @property
    def model(self) -> str:
        """The model's name."""
        return str(self._dataset.attrs["model"])

    @property
    def parameters(self) -> dict[str, Any]:
        """The model's parameters by name."""
        return dict(json.loads(self._dataset.attrs["parameters"]))

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `simulate` that decide the result: lines, years, seed and so on."""
        return dict(json.loads(self._dataset.attrs["settings"]))

    @property
    def moments(self) -> dict[str, Estimate]:
        """Each moment's simulated value, standard error and exact value."""
        return {
            str(name): Estimate(
                simulated=float(simulated),
                standard_error=float(error),
                exact=None if np.isnan(exact) else float(exact),
            )
            for name, simulated, error, exact in self.to_pandas().itertuples()
        }

    def to_pandas(self) -> pd.DataFrame:
        """The moments, one row each."""
        return self._dataset[["simulated", "standard_error", "exact"]].to_dataframe().copy()

    def validate(self, false_alarm_rate: float = FALSE_ALARM_RATE) -> Validation:
        """Test the run against the exact moments and the exact cross-section."""
        return validate(self._dataset, false_alarm_rate)

    def panel(self) -> pd.DataFrame:
        """The firm-year panel, in memory. For a larger one use `write_panel`."""
        return self._collect("panel")

    def events(self) -> pd.DataFrame:
        """The event log: one row per innovation, entry or catch-up, at its exact time."""
        return self._collect("event log")

    def write_panel(self, path: str | Path, *, overwrite: bool = False) -> Panel:
        """Stream the panel to a Parquet file, and reopen it lazily."""
        return write_panel(self.records("panel").chunks(), path, overwrite=overwrite)

    def records(self, kind: str = "panel") -> Records:
        """The "panel" or the "event log" as chunks of whole lines."""
        records = self._records.get(kind)
        if records is None:
            raise InputError(f"this run of {self.model} has no {kind}")
        return records

    def _collect(self, kind: str) -> pd.DataFrame:
        records = self.records(kind)
        if records.rows > MAX_ROWS_IN_MEMORY:
            raise InputError(
                f"the {kind} would have about {records.rows:,} rows, over the limit of "
                f"{MAX_ROWS_IN_MEMORY:,} in memory; stream it with write_panel(path) or "
                "records(kind).chunks(), or simulate fewer lines"
            )
        return pd.concat(records.chunks(), ignore_index=True)

    def _data(self) -> xr.Dataset:
        return self._dataset

    def _moments(self) -> pd.DataFrame:
        return self.to_pandas().rename(columns={"simulated": "value"})

    def _table(self) -> pd.DataFrame:
        return self.to_pandas()

    def _heading(self) -> str:
        settings = self.settings
        size = ", ".join(f"{name} {settings[name]:,}" for name in ("lines", "years", "seed"))
        return f"Run of {self.model} ({size})"


def run_dataset(
    parameters: Parameters,
    settings: Mapping[str, Any],
    simulated: Mapping[str, float],
    standard_error: Mapping[str, float],
    exact: Mapping[str, float],
    degrees_of_freedom: int,
    details: xr.Dataset,
) -> xr.Dataset:
    """Assemble the dataset behind a `Run`.

    `degrees_of_freedom` is the number of independent groups behind the standard errors, less one.
    `details` holds the model's own variables. If it has `simulated_lines` and
    `exact_distribution`, validation tests the one against the other. It should also have the
    `pull_variables` of `abm.runs.influence` where the law of a line is known.
    """
    names = list(simulated)
    units = {"units": "rates per year, shares as fractions, markups gross"}
    columns = {"simulated": simulated, "standard_error": standard_error, "exact": exact}
    moments = xr.Dataset(
        {
            label: ("moment", [float(values.get(name, np.nan)) for name in names], units)
            for label, values in columns.items()
        },
        coords={"moment": names},
    )
    dataset = xr.merge([moments, details], join="exact", compat="no_conflicts")
    dataset.attrs = {
        **details.attrs,
        **provenance("run", parameters, settings=dict(settings)),
        "degrees_of_freedom": degrees_of_freedom,
    }
    return dataset
