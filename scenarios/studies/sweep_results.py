"""What a sweep returns: a dataset that can also report and save itself."""

from typing import TYPE_CHECKING

import pandas as pd

from analytic.core.storage import read_provenance
from analytic.reporting.report import Report, name_value_table
from analytic.reporting.saved import ResultDataset, SavedResult
from analytic.reporting.tables import cell_text, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 40
_MOST_CURVES = 5
_MOST_MOMENTS = 4
_USUAL = ("growth", "import_share", "export_share", "aggregate_markup", "entry_rate", "rd_share")


class Sweep(ResultDataset):
    """An `xr.Dataset` with a variable for each moment, and the parameters as coordinates."""

    __slots__ = ()

    def _result(self) -> "SweepPage":
        return SweepPage(self.to_xarray())


class SweepPage(SavedResult):
    """A sweep's tables and figures, which need nothing but its data."""

    @property
    def _swept(self) -> list[str]:
        over = read_provenance(self._dataset.attrs)["sweep"]["over"]
        return [name for name in over if name in self._dataset.coords]

    @property
    def _shown(self) -> list[str]:
        """The main moments, simulated where they are not known exactly."""
        names = (name if name in self._dataset else f"simulated_{name}" for name in _USUAL)
        return [name for name in names if name in self._dataset][:_MOST_MOMENTS]

    def _points(self) -> pd.DataFrame:
        dataset = self._dataset if self._dataset.dims else self._dataset.expand_dims("point")
        return dataset.to_dataframe().reset_index()

    def _report(self) -> Report:
        """The main moments, every point, and why any failed."""
        table = self._points()
        names = self._swept
        failed = table[table.error != ""] if "error" in table else table.head(0)
        solved = len(table) - len(failed)
        report = Report(
            "Sweep",
            notes=[f"{solved:,} of {len(table):,} points solved; see points.csv."],
            tables={"main_moments": table[[*names, *self._shown]].head(_ROWS_SHOWN)},
            files={"points.csv": lambda path: write_csv(table, path)},
        )
        if len(failed):
            report.tables["first_failures"] = failed[[*names, "error"]].head(_ROWS_SHOWN)
        if "warning" in table and len(warned := table[table.warning != ""]):
            report.appendix["first_warnings"] = warned[[*names, "warning"]].head(_ROWS_SHOWN)
        fixed = {name: value for name, value in self.parameters.items() if name not in names}
        report.appendix["parameters"] = name_value_table(fixed, "parameter")
        return report

    def _figures(self) -> "dict[str, Figure]":
        """The main moments against each parameter."""
        labels = {}
        for moment in self._shown:
            attributes = self._dataset[moment].attrs
            labels[moment] = f"{attributes.get('long_name', moment)} ({attributes.get('units')})"
        table = self._points()
        figures = {}
        for name in self._swept if labels else ():
            others = [other for other in self._swept if other != name]
            figures[f"over_{name}"] = _curves(table, name, others, labels)
        return figures


def _curves(table: pd.DataFrame, name: str, others: list[str], labels: dict[str, str]) -> "Figure":
    """A curve for each setting of the other parameters if they are few, and otherwise dots."""
    from analytic.reporting.figures import new_figure

    figure, all_axes = new_figure(*((name, label) for label in labels.values()))
    ordered = table.sort_values(name)
    groups = list(ordered.groupby(others)) if others else [((), ordered)]
    for axes, moment in zip(all_axes, labels, strict=True):
        if len(groups) > _MOST_CURVES:
            axes.plot(ordered[name], ordered[moment], "o", markersize=3.5)
            continue
        for values, rows in groups:
            label = ", ".join(f"{n} = {cell_text(v)}" for n, v in zip(others, values, strict=True))
            axes.plot(rows[name], rows[moment], marker="o", markersize=3.5, label=label)
    if 1 < len(groups) <= _MOST_CURVES:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
