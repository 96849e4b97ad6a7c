"""The house style of figures: labelled axes, and lines that differ in grayscale too."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GAP_LABEL = "Home's lead (steps)"
_COLORS = ["#14365c", "#d9822b", "#3f8f6b", "#8c2d4b", "#8a8a8a"]
_DASHES = ["-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1))]


def new_figure(*panels: tuple[str, str], columns: int = 2) -> "tuple[Figure, list[Axes]]":
    """A figure with one panel for each pair of x and y labels."""
    # Matplotlib is slow to import, and most work draws nothing.
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4.6 * columns, 6.4), 3.5 * rows), layout="constrained")
    all_axes = []
    for position, (x_label, y_label) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, position, xlabel=x_label, ylabel=y_label)
        axes.set_prop_cycle(color=_COLORS, linestyle=_DASHES)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        if "(steps)" in x_label:
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        all_axes.append(axes)
    return figure, all_axes
