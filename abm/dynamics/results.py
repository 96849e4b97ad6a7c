"""What `firm_dynamics` returns: a dataset with a variable for each statistic."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from abm.runs.validation import FALSE_ALARM_RATE, Validation, validate
from empirics.panel.bootstrap import MOST_COVARIANCES
from tradeladder.core.errors import InputError
from tradeladder.core.panel_statistics import RANK_STATISTICS, moment_names
from tradeladder.core.storage import read_provenance
from tradeladder.reporting.kinds.firm_dynamics_tables import moment_rows
from tradeladder.reporting.report import Report
from tradeladder.reporting.saved import ResultDataset


class FirmDynamics(ResultDataset):
    """Statistics of firm dynamics, as an `xarray.Dataset`.

    Each statistic is a variable, with `standard_error_NAME` and, if known, `exact_NAME` beside it.
    `value`, `standard_error`, `exact` and `caveat` hold them all along the dimension `moment`.
    With `by`, the dicts below have keys like "growth_sd[gap=2]".
    """

    __slots__ = ()

    def _report(self) -> Report:
        """The renderer's page, whose last note is the test against any exact values."""
        report = super()._report()
        dataset = self._data()
        if len(_testable(dataset)):
            report.notes.append(_validation(dataset, FALSE_ALARM_RATE).summary())
        return report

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
        """Test the moments against their exact values, which a steady-state `Run` supplies.

        Parameters
        ----------
        false_alarm_rate : the largest probability that a correct simulation fails.

        Returns
        -------
        A `Validation`, which is true if all moments pass.
        """
        return _validation(self, false_alarm_rate)


def _testable(dataset: xr.Dataset) -> pd.DataFrame:
    return moment_rows(dataset).dropna(subset=["standard_error", "exact"])


def _validation(dataset: xr.Dataset, false_alarm_rate: float) -> Validation:
    """Test every moment that has an exact value, as a run's moments are tested."""
    table = _testable(dataset)
    if table.empty:
        raise InputError(
            "validation needs standard errors and exact values: pass a ladder model's "
            "steady-state Run itself, with its own columns, grouped by year or country at most"
        )
    settings = read_provenance(dataset.attrs)["settings"]
    # A ladder's sales tie, which adds moves between classes that infinitely many lines would lack.
    is_rank = table.index.str.partition("[").get_level_values(0).isin(moment_names(RANK_STATISTICS))
    table["standard_error"] = np.hypot(table["standard_error"], is_rank / settings["lines"] ** 0.5)
    # The errors are as uncertain as the blocks and the draws behind them are few.
    freedom = max(1 / (1 / (settings["blocks"] - 1) + 1 / (settings["draws"] - 1)), 1)
    attributes = {
        "degrees_of_freedom": freedom,
        "settings": json.dumps({"lines": settings["lines"]}),
    }
    run = table.rename(columns={"value": "simulated"}).to_xarray().assign_attrs(attributes)
    return validate(run, false_alarm_rate)
