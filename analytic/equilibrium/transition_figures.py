"""Figures of a transition's time series, each beside the path with no change."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from analytic.core.catalogue import describe_moment
from analytic.core.parameters import Parameters
from analytic.reporting.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL = ("growth", "aggregate_markup", "mean_gap", "export_share", "rd_share", "entry_rate")
_MOST_PANELS = 6
_YEARS_SHOWN = 100
_TIME_LABEL = "Years after the news"


def main_figure(series: xr.Dataset, model: Parameters) -> "Figure":
    """The effect on consumption, if the model has any, and the usual moments that it has."""
    names = [name for name in _USUAL if name in series]
    if not model.has_welfare():
        return moments_figure(series, model, names)
    series = series.sel(time=slice(0, _YEARS_SHOWN))
    names = names[: _MOST_PANELS - 1]
    first_panel = (_TIME_LABEL, "Consumption against no change (%)")
    figure, (first, *others) = new_figure(first_panel, *_panels(model, names))
    gap = 100 * np.expm1(series.log_consumption - series.baseline_log_consumption)
    for country in series.country.values:
        first.plot(series.time, gap.sel(country=country), label=country)
    first.legend(frameon=False)
    _draw(others, series, names)
    return figure


def moments_figure(series: xr.Dataset, model: Parameters, names: Sequence[str]) -> "Figure":
    """A panel for each of these moments."""
    figure, all_axes = new_figure(*_panels(model, names))
    _draw(all_axes, series.sel(time=slice(0, _YEARS_SHOWN)), names)
    return figure


def _panels(model: Parameters, names: Sequence[str]) -> list[tuple[str, str]]:
    return [(_TIME_LABEL, describe_moment(name, model).axis_label) for name in names]


def _draw(all_axes: "Sequence[Axes]", series: xr.Dataset, names: Sequence[str]) -> None:
    for axes, name in zip(all_axes, names, strict=True):
        axes.plot(series.time, series[name], label="With the change")
        axes.plot(series.time, series[f"baseline_{name}"], label="No change")
    all_axes[0].legend(frameon=False)
