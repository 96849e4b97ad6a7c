"""A figure for a result that has moments and nothing else to draw."""

from typing import TYPE_CHECKING

import pandas as pd

from tradeladder.reporting.digits import shown_unit
from tradeladder.reporting.figures import STYLES, as_typed, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def moment_bars(moments: pd.DataFrame) -> "dict[str, Figure]":
    """A bar for each row of a `moment_table`, and a panel for each unit."""
    groups = list(moments.dropna(subset="value").fillna({"unit": ""}).groupby("unit", sort=False))
    if not groups:
        return {}
    units = [shown_unit(str(unit)) for unit, _ in groups]
    panels = [(unit, "") for _, unit in units]
    figure, all_axes = new_figure(*panels, columns=1, caption="The moments, by unit.")
    figure.set_figheight(sum(0.8 + 0.25 * len(rows) for _, rows in groups))
    layout = all_axes[0].get_gridspec()
    layout.set_height_ratios([len(rows) for _, rows in groups])  # type: ignore[union-attr]
    for axes, (scale, _), (_, rows) in zip(all_axes, units, groups, strict=True):
        labels = [as_typed(label) for label in rows["label"]]
        places = range(len(rows))
        axes.barh(places, scale * rows["value"], tick_label=labels, color=STYLES[0]["color"])
        axes.invert_yaxis()
    return {"moments": figure}
