"""Fan charts: how far a finite economy strays from the solved transition."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from analytic.equilibrium.transition_figures import PATH_STYLES, TIME_LABEL, axis_label
from tradeladder.core.errors import InputError, raise_together, unknown_name
from tradeladder.reporting.digits import shown_unit
from tradeladder.reporting.figures import new_figure, shared_legend
from tradeladder.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_REPLICATIONS = 10
_BANDS = {90: "#d5deea", 50: "#9db2cc"}
_USUAL = ("growth", "import_share", "aggregate_markup", "mean_gap", "leader_turnover")
_SOLVED = {"policy": "With the change", "baseline": "No change", "effect": "Solved effect"}


def _axis(run: Result, moment: str, series: str) -> tuple[int, str]:
    """What a moment's values are multiplied by for its axis, and that axis's label."""
    name = f"effect_on_{moment}" if series == "effect" else moment
    label, unit = run._labels([name])[name]
    scale, unit = shown_unit(unit)
    return scale, axis_label(label, unit)


def fan_chart(
    run: Result, moments: Sequence[str] | None = None, series: str = "policy"
) -> "Figure":
    """The middle 50% and 90% of a `simulate_transition` run's replications, by year.

    `series` is "policy", "baseline" or "effect", which is their difference in each replication.
    """
    from matplotlib.ticker import PercentFormatter

    dataset = run.to_xarray()
    if "path_by_replication" not in dataset:
        raise InputError("a fan chart needs a run of abm.simulate_transition")
    known, all_series = dataset.measure.values.tolist(), dataset.series.values.tolist()
    if moments is None:
        usual = [name for name in _USUAL if name in known]
        moments = [name for name in usual if dataset.path.sel(measure=name).any()]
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
    size = run.provenance["settings"]
    caption = (
        f"How far {size['replications']:,} simulated economies of {size['lines']:,} lines each "
        "stray from the solved path. Bands hold the middle 50% and 90% of them."
    )
    scales, labels = zip(*(_axis(run, name, series) for name in moments), strict=True)
    figure, all_axes = new_figure(*((TIME_LABEL, label) for label in labels), caption=caption)
    for axes, name, scale in zip(all_axes, moments, scales, strict=True):
        one = dataset.sel(measure=name)
        if scale != 1:  # Only the ticks are in percent, so a user can add the run's own numbers.
            axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=""))
        paths = one.path_by_replication.sel(series=series).to_numpy()
        for width, color in _BANDS.items():
            low, high = np.percentile(paths, [50 - width / 2, 50 + width / 2], axis=0)
            axes.fill_between(one.year, low, high, color=color, label=f"{width}% of economies")
        for drawn in [series, "baseline"] if series == "policy" else [series]:
            label = _SOLVED[drawn]
            style = PATH_STYLES.get(label, {})
            axes.plot(one.year, one.exact_path.sel(series=drawn), label=label, **style)
    shared_legend(figure)
    return figure
