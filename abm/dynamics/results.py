"""What `firm_dynamics` returns: a dataset with a variable for each statistic."""

import pandas as pd

from abm.dynamics.pages import DynamicsPage, validation
from abm.dynamics.tables import moment_rows
from abm.runs.validation import FALSE_ALARM_RATE, Validation
from empirics.panel.bootstrap import MOST_COVARIANCES
from tradeladder.core.errors import InputError
from tradeladder.reporting.saved import ResultDataset


class FirmDynamics(ResultDataset):
    """Statistics of firm dynamics, as an `xarray.Dataset`.

    Each statistic is a variable, with `standard_error_NAME` and, if known, `exact_NAME` beside it.
    `value`, `standard_error`, `exact` and `caveat` hold them all along the dimension `moment`.
    With `by`, the dicts below have keys like "growth_sd[gap=2]".
    """

    __slots__ = ()

    def _result(self) -> DynamicsPage:
        return DynamicsPage(self.to_xarray())

    @property
    def moments(self) -> dict[str, float]:
        """Each moment's value."""
        return moment_rows(self)["value"].to_dict()

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each moment's bootstrap standard error. NaN if over 5% of draws leave it undefined."""
        return moment_rows(self)["standard_error"].to_dict()

    @property
    def caveats(self) -> dict[str, str]:
        """For the moments that drift with the window of years or rest on a convention, why."""
        return {name: text for name, text in self["caveat"].to_series().items() if text}

    @property
    def covariance(self) -> pd.DataFrame:
        """The moments' bootstrap covariance."""
        if "moment_covariance" not in self:
            raise InputError(
                f"the covariance is kept for up to {MOST_COVARIANCES:,} moments in all groups, and "
                "needs draws; name fewer statistics"
            )
        keys = list(self.moments)
        return pd.DataFrame(self["moment_covariance"].sel(row=keys, column=keys).data, keys, keys)

    def validate(self, false_alarm_rate: float = FALSE_ALARM_RATE) -> Validation:
        """Test the moments against their exact values."""
        return validation(self, false_alarm_rate)
