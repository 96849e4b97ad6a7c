"""Figures of a run of the creative-destruction model."""

from matplotlib.figure import Figure

from abm.runs.results import Run
from analytic.models.creative_destruction.sections import size_figure


def run_figures(run: Run) -> dict[str, Figure]:
    """The firm-size distribution."""
    return {"firm_sizes": size_figure(run.to_pandas().simulated)}
