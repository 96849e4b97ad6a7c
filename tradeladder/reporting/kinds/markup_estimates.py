"""The tables and the histogram of markups that were estimated from a firm panel."""

from typing import TYPE_CHECKING

import pandas as pd

from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.renderer import Printout, Renderer
from tradeladder.reporting.report import Report
from tradeladder.reporting.terms import Vocabulary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("production", "production, one input", "cost_share", "accounting")


class MarkupEstimatesRenderer(Renderer):
    """Estimates by industry and term, the methods side by side, and the firm-years' markups."""

    def printout(self, words: Vocabulary) -> Printout:
        """The estimates, above the notes on what was done."""
        return super().printout(words)._replace(below=self.provenance["notes"])

    def report(self) -> Report:
        """The estimates, the other methods if there are any, and notes on what was done."""
        tables = {"estimates": self._by_industry_and("term")}
        if self.dataset.sizes.get("method", 0) > 1:
            tables["methods"] = self._by_industry_and("method").astype({"rows": int})
        return Report("Markups", notes=list(self.provenance["notes"]), tables=tables)

    def _by_industry_and(self, dimension: str) -> pd.DataFrame:
        """The variables along a dimension, without the industries that a method had to skip."""
        names = [name for name, one in self.dataset.data_vars.items() if dimension in one.dims]
        table = self.dataset[names]
        if dimension == "method":  # The dataset's order depends on what its first industry skips.
            table = table.sel({"method": [name for name in _METHODS if name in table["method"]]})
        return table.to_dataframe(["industry", dimension]).dropna(how="all")

    def figures(self) -> "dict[str, Figure]":
        """A histogram of the firm-years' markups."""
        if "markup" not in self.dataset:  # The command `markups` once saved its tables alone.
            return {}
        markups = self.dataset["markup"].to_series().dropna()
        figure, [axes] = new_figure(
            ("Markup (gross)", "Firm-years"),
            caption="The markups of all firm-years, without the outer 1% at each end.",
        )
        low, high = markups.quantile([0.01, 0.99])
        axes.hist(markups, bins=40, range=(low, high), color="#9db4ce")
        return {"markups": figure}
