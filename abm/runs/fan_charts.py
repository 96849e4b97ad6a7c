"""Fan charts: how far a finite economy strays from the solved transition."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from analytic.core.errors import InputError, raise_together, unknown_name
from analytic.reporting.figures import new_figure
from analytic.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_REPLICATIONS = 10
_BANDS = {90: "#d5deea", 50: "#9db2cc"}
_USUAL = ("growth", "import_share", "aggregate_markup", "mean_gap", "leader_turnover")


def _label(run: Result, moment: str, series: str) -> str:
    name = f"effect_on_{moment}" if series == "effect" else moment
    label, unit = run._labels([name])[name]
    return textwrap.fill(f"{label} ({unit})" if unit else label, 40)


def fan_chart(
    run: Result, moments: Sequence[str] | None = None, series: str = "policy"
) -> "Figure":
    """The middle 50% and 90% of a `simulate_transition` run's replications, by year.

    `series` is "policy", "baseline" or "effect", which is their difference in each replication.
    """
    dataset = run.to_xarray()
    if "path_by_replication" not in dataset:
        raise InputError("a fan chart needs a run of abm.simulate_transition")
    known, all_series = dataset.measure.values.tolist(), dataset.series.values.tolist()
    moments = [name for name in _USUAL if name in known] if moments is None else moments
    moments = [moments] if isinstance(moments, str) else list(moments)
    raise_together(
        [
            *(unknown_name("moment", name, known) for name in moments if name not in known),
            None if moments else "a fan chart needs one moment at least",
            None if series in all_series else unknown_name("series", series, all_series),
            f"a fan chart needs {FEWEST_REPLICATIONS} replications at least"
            if dataset.sizes["replication"] < FEWEST_REPLICATIONS
            else None,
        ]
    )
    figure, all_axes = new_figure(*(("Year", _label(run, name, series)) for name in moments))
    for axes, name in zip(all_axes, moments, strict=True):
        one = dataset.sel(measure=name)
        paths = one.path_by_replication.sel(series=series).to_numpy()
        for width, color in _BANDS.items():
            low, high = np.percentile(paths, [50 - width / 2, 50 + width / 2], axis=0)
            axes.fill_between(one.year, low, high, color=color, label=f"{width}% of economies")
        axes.plot(one.year, one.exact_path.sel(series=series), label="Solved path")
        if series == "policy":
            axes.plot(one.year, one.exact_path.sel(series="baseline"), label="Baseline")
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    size = run.provenance["settings"]
    figure.suptitle(f"{size['replications']:,} economies of {size['lines']:,} lines each")
    return figure
