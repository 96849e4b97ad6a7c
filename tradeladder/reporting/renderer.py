"""The base of the renderers, which turn a result's dataset into tables, sentences and figures."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from tradeladder.core.storage import Record, read_provenance
from tradeladder.reporting.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Renderer:
    """How one kind of result is shown. It sees only the dataset, and never the model.

    So a result that was just computed and one that was loaded from a file share this code. Each
    kind has a subclass in `tradeladder.reporting.kinds`, which overrides what it has to show.

    Parameters
    ----------
    dataset : the result's data. Each variable has a `units` attribute, and the dataset's own
        attributes are those of `storage.provenance`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    @property
    def provenance(self) -> Record:
        """The dataset's attributes, decoded: the model, its parameters, the settings and so on."""
        return read_provenance(self.dataset.attrs)

    @property
    def replaces_saved_page(self) -> bool:
        """Whether a loaded result shows `report()` in place of the tables that its file recorded.

        By default it does not, since those may include sections that only the model could make.
        """
        return False

    def moments(self) -> pd.DataFrame:
        """By moment: `value`, then `standard_error` if there is one, then any other columns."""
        moments = self.dataset.get("moments")
        if moments is not None and moments.dims == ("moment",):
            return moments.to_series().to_frame("value")
        return pd.DataFrame({"value": []})

    def labels(self, names: list[str]) -> dict[str, tuple[str, str]]:
        """The label and unit of any of these moments that the catalogue should not describe."""
        return {}

    def report(self) -> Report | None:
        """The kind's own title, notes and tables, or None if it has none."""
        return None

    def figures(self) -> "dict[str, Figure]":
        """The figures by file name, the main one first."""
        return {}
