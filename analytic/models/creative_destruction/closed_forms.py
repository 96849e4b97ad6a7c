"""What solving this model gives: the few moments that are known without simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from analytic.equilibrium.derivatives import slopes
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import provenance
from tradeladder.reporting.results import Result


@dataclass(frozen=True, repr=False)
class ClosedForms(Result):
    """What is known without simulation. Rates are per year."""

    kind = "economy"

    parameters: Parameters
    moments: dict[str, float]
    diagnostics: dict[str, Any]

    def _some_moments(self, names: Sequence[str] | None) -> dict[str, float]:
        return self.moments

    def derivatives(
        self, moments: Sequence[str] | None = None, parameters: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Each closed form's slope in each continuous parameter, as `Economy.derivatives`."""
        return slopes(self, moments, parameters)

    def _data(self) -> xr.Dataset:
        attributes = provenance(self.kind, self.parameters, diagnostics=self.diagnostics)
        values = {"moments": ("moment", list(self.moments.values()))}
        return xr.Dataset(values, {"moment": list(self.moments)}, attributes)

    def _moments(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.moments})

    def _heading(self) -> str:
        return f"Closed forms of {self.parameters.model_name}"
