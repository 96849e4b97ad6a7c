"""What solving this model gives: the few moments that are known without simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from analytic.equilibrium.derivatives import moment_jacobian
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import Record, provenance
from tradeladder.reporting.results import Result


@dataclass(frozen=True, repr=False)
class ClosedForms(Result):
    """The moments of `creative_destruction` that are known without simulation.

    Attributes
    ----------
    parameters : the model.
    moments : by name. Rates are per year and shares are fractions.
    diagnostics : how they were found.
    """

    kind = "economy"

    parameters: Parameters
    moments: dict[str, float]
    diagnostics: Record

    def _some_moments(self, names: Sequence[str] | None) -> dict[str, float]:
        return self.moments

    def derivatives(
        self, moments: Sequence[str] | None = None, parameters: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The Jacobian of the closed forms, with the arguments of `Economy.derivatives`."""
        return moment_jacobian(self, moments, parameters)

    def _data(self) -> xr.Dataset:
        attributes = provenance(self.kind, self.parameters, diagnostics=self.diagnostics)
        values = {"moments": ("moment", list(self.moments.values()))}
        return xr.Dataset(values, {"moment": list(self.moments)}, attributes)
