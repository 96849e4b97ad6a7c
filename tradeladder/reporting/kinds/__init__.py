"""One renderer for each kind of result. A file here is named after the dataset's `kind`."""

import xarray as xr

from tradeladder.reporting.kinds.comparison import ComparisonRenderer
from tradeladder.reporting.kinds.economy import EconomyRenderer
from tradeladder.reporting.kinds.firm_dynamics import FirmDynamicsRenderer
from tradeladder.reporting.kinds.markup_estimates import MarkupEstimatesRenderer
from tradeladder.reporting.kinds.moment_estimates import MomentEstimatesRenderer
from tradeladder.reporting.kinds.plan import PlanRenderer
from tradeladder.reporting.kinds.run import RunRenderer
from tradeladder.reporting.kinds.sweep import SweepRenderer
from tradeladder.reporting.kinds.transition import TransitionRenderer
from tradeladder.reporting.renderer import Renderer

_RENDERERS: dict[str, type[Renderer]] = {
    "comparison": ComparisonRenderer,
    "economy": EconomyRenderer,
    "firm_dynamics": FirmDynamicsRenderer,
    "moment_estimates": MomentEstimatesRenderer,
    "markup_estimates": MarkupEstimatesRenderer,
    "plan": PlanRenderer,
    "run": RunRenderer,
    "sweep": SweepRenderer,
    "transition": TransitionRenderer,
}


def renderer_of(dataset: xr.Dataset) -> Renderer:
    """The renderer of the dataset's `kind`. A kind that has none gets the base, which is bare."""
    return _RENDERERS.get(str(dataset.attrs.get("kind")), Renderer)(dataset)
