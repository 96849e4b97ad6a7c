"""One renderer for each kind of result. A file here is named after the dataset's `kind`."""

import xarray as xr

from tradeladder.reporting.renderer import Renderer

_RENDERERS: dict[str, type[Renderer]] = {}


def renderer_of(dataset: xr.Dataset) -> Renderer:
    """The renderer of the dataset's `kind`. A kind that has none gets the base, which is bare."""
    return _RENDERERS.get(str(dataset.attrs.get("kind")), Renderer)(dataset)
