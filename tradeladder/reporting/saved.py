"""Results that are data alone: those read from a file, and those that are datasets themselves."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

from tradeladder.core.errors import InputError
from tradeladder.core.storage import Record, read_provenance, without_report
from tradeladder.reporting.report import Report, name_value_table
from tradeladder.reporting.results import Result
from tradeladder.reporting.tables import recorded_table
from tradeladder.reporting.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Selections and sums keep a dataset's class, but may lose what its table is made of.
_IF_ALTERED = (KeyError, ValueError, AttributeError, TypeError, IndexError)


class SavedResult(Result):
    """A result as its file holds it: data, moments, parameters, warnings, notes and tables.

    It holds no model, so it cannot be simulated or differentiated, and answers nothing that was not
    saved. For that, compute it again from `parameters`. It has those figures that need only
    the data.
    """

    def __init__(self, dataset: xr.Dataset, *, is_live: bool = False) -> None:
        """With `is_live`, the dataset was just computed, so its renderer makes the page."""
        attributes = dataset.attrs
        self.kind = str(attributes["kind"])
        self._dataset = without_report(dataset)
        self._warnings = tuple(json.loads(attributes.get("warnings", "[]")))
        self._page = json.loads(attributes.get("report", "{}"))
        self._is_rendered = is_live or self._renderer().replaces_saved_page
        self._has_its_title = not self._is_rendered
        self._moment_record = json.loads(attributes.get("moment_table", "null"))

    @property
    def model(self) -> str | None:
        """The model's name, if a model made this."""
        return self._dataset.attrs.get("model")

    @property
    def parameters(self) -> Record:
        """The model's parameters by name."""
        return dict(read_provenance(self._dataset.attrs).get("parameters", {}))

    @property
    def moments(self) -> dict[str, float]:
        """Each moment's value. `moment_table` has the rest."""
        return {str(name): float(value) for name, value in self._moments()["value"].items()}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of the result's report, by name."""
        report = self._report()
        return report.tables | report.appendix

    def moment_table(self) -> pd.DataFrame:
        """The moments, with the labels and units that they were saved with."""
        return super().moment_table() if self._moment_record is None else self._moments()

    def _data(self) -> xr.Dataset:
        return self._dataset

    def _moments(self) -> pd.DataFrame:
        if self._moment_record is not None:
            return recorded_table(self._moment_record)
        return self._renderer().moments()

    def _labels(self, names: list[str]) -> dict[str, tuple[str, str]]:
        own = self._renderer().labels(names)
        labels = own | super()._labels([name for name in names if name not in own])
        return {name: labels[name] for name in names}

    def _table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()), pd.DataFrame())

    def _view(self) -> View:
        report = self._report()
        words = self._vocabulary()
        report.model_class = words.model
        report.terms = {**words.known, **report.terms}
        names = list(report.tables | report.appendix)
        return report.view(names[0]) if names else View([], [])

    def _sentences(self) -> tuple[list[str], list[str]]:
        return list(self._page.get("headline", ())), []

    def _report(self) -> Report:
        if self._is_rendered and (report := self._renderer().report()):
            return report
        if self._page:
            return Report.from_record(self._page)
        moments = self._moments()
        tables = {"moments": moments} if len(moments) else {"variables": self._variables()}
        appendix = {"parameters": name_value_table(self.parameters, "parameter")}
        return Report(self._heading(), tables=tables, appendix=appendix if self.parameters else {})

    def _variables(self) -> pd.DataFrame:
        rows = [
            (name, ", ".join(map(str, values.dims)), values.attrs.get("units", ""))
            for name, values in self._dataset.data_vars.items()
        ]
        return pd.DataFrame(rows, columns=["variable", "by", "unit"]).set_index("variable")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise AttributeError(
            f"a loaded {self.kind} has no {name!r}: it holds only what was saved (see tables and "
            "to_xarray()). For more, compute it again from its parameters"
        )

    def _heading(self) -> str:
        return super()._heading() + (f" of {self.model}" if self.model else "")

    def plot(self, name: str | None = None) -> "Figure":
        """Draw the figure `name`, by default the main one, if the saved data are enough for it."""
        if not (self._figures() or len(self._moments())):
            raise InputError(
                f"a loaded {self.kind} has its data and tables but no figures; draw from "
                "to_xarray(), or compute it again from its parameters"
            )
        return super().plot(name)


class _Plots(DatasetPlotAccessor):
    """xarray's `plot.scatter` and its like, and `plot()` as every result has it."""

    def __call__(self, name: str | None = None) -> "Figure":  # type: ignore[override]
        """The main figure, or another of the report's by name, as a Matplotlib `Figure`."""
        result: Any = self._ds
        return result._result().plot(name)


class ResultDataset(xr.Dataset):
    """A result that is an `xr.Dataset`, as that of `sweep` has to be.

    Everything is in its variables and attributes: `storage.provenance(kind, ..., warnings=texts)`.
    A subclass declares `__slots__ = ()`. Its tables and figures are those of its kind's `Renderer`.
    """

    __slots__ = ()

    def _result(self) -> Result:
        return SavedResult(self.to_xarray(), is_live=True)

    def to_xarray(self) -> xr.Dataset:
        """A copy, as a plain dataset."""
        return xr.Dataset(self.data_vars, self.coords, self.attrs).copy(deep=True)

    @property
    def plot(self) -> _Plots:  # type: ignore[override]
        """`plot()` gives the main figure, and `plot(name)` another."""
        return _Plots(self)

    def __repr__(self) -> str:
        with suppress(*_IF_ALTERED):
            return f"{self._result()!r}\n\n{super().__repr__()}"
        return super().__repr__()

    def _repr_html_(self) -> str:
        data = f"<details><summary>All data</summary>{super()._repr_html_()}</details>"
        with suppress(*_IF_ALTERED):
            return self._result()._repr_html_() + data
        return super()._repr_html_()

    @property
    def provenance(self) -> Record:
        """What made this: the kind, the version, the model, its parameters, the settings."""
        return read_provenance(self.attrs)

    def warnings(self) -> list[str]:
        """The warnings that were raised while this was computed."""
        return self._result().warnings()

    def moment_table(self) -> pd.DataFrame:
        """The moments, in the same shape for every result."""
        return self._result().moment_table()

    def report(self, title: str | None = None, *, figures: bool = True) -> Report:
        """Gather the result's notes, tables, figures and data.

        Parameters
        ----------
        title : names the case, in place of the model's name.
        figures : whether to draw the figures, which takes most of the time.

        Returns
        -------
        A `Report`, whose `write(folder)` makes the files and the page.
        """
        return self._result().report(title, figures=figures)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the data, notes and tables to one netCDF file, which `load_result` opens.

        Parameters
        ----------
        path : the file.
        overwrite : whether to replace an existing one.
        """
        self._result().save(path, overwrite=overwrite)


def as_result(dataset: ResultDataset) -> Result:
    """A result that is a dataset, as an ordinary `Result` with the same tables and figures."""
    return dataset._result()
