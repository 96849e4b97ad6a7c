"""The figure of a calibration's fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tradeladder.reporting.figures import new_figure


def fit_figure(fit: pd.DataFrame, labels: list[str]) -> Figure:
    """Each target's miss, at the estimate and at the start."""
    is_relative = bool((fit.data != 0).all())
    scale = fit.data.abs() / 100 if is_relative else 1
    unit = "% of the data" if is_relative else "each target's unit"
    figure, (axes,) = new_figure(
        (f"Model less data ({unit})", "Target"),
        caption="How far the model is from each target. The vertical line is a perfect fit.",
    )
    rows = np.arange(len(fit))
    axes.axvline(0, color="black", linewidth=0.8)
    for column, label, marker in (("model", "calibrated", "o"), ("start", "at the start", "x")):
        axes.plot((fit[column] - fit.data) / scale, rows, marker, label=label)
    axes.set_yticks(rows, labels, parse_math=False)
    axes.invert_yaxis()
    figure.set_figheight(max(3.5, 0.3 * len(fit)))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
