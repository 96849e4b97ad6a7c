"""What every transition offers, however it was solved: a path beside the one with no change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from analytic.core.catalogue import describe_moment
from analytic.core.errors import InputError, raise_together, range_fault, unknown_name
from analytic.core.guarded import Guarded
from analytic.core.limits import MAX_YEARS
from analytic.core.parameters import Parameters, Schedule
from analytic.core.storage import provenance
from analytic.equilibrium.transition_figures import main_figure
from analytic.ladders.ladder import COUNTRIES, Floats
from analytic.reporting.report import Report, name_value_table
from analytic.reporting.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_HORIZONS = (10, 20, 35, 50)
_BY_COUNTRY = ("time", "country")


class ComparedPaths(Guarded, Result, ABC):
    """Base of `Transition` and `SimulatedTransition`.

    `to_xarray()` has each moment by date, with the change and as `baseline_NAME` without it.
    """

    kind = "transition"

    parameters: Parameters
    schedule: Schedule
    times: Floats
    diagnostics: dict[str, Any]
    notes: Sequence[str]

    @property
    @abstractmethod
    def baseline(self) -> "ComparedPaths":
        """The path from the same start with no change."""

    @abstractmethod
    def moments_at(self, time: float) -> dict[str, float]:
        """The moments `time` years after the news."""

    @abstractmethod
    def _gain(self, horizon: float | None, country: int) -> float:
        """`welfare_gain`, once its arguments are checked."""

    @abstractmethod
    def _dates(self) -> Floats:
        """The dates that `to_xarray` shows."""

    @abstractmethod
    def _log_consumption_at(self, dates: Floats) -> Floats:
        """(dates, 2) by country."""

    @abstractmethod
    def _own_variables(self, dates: Floats) -> xr.Dataset:
        """What this kind of transition adds to `to_xarray`."""

    def decomposition(self) -> pd.DataFrame:
        """Each moment before, on impact and in the long run, as in Table C.3 of the 2020 paper."""
        table = pd.DataFrame(
            {
                "before": self.baseline.moments_at(0),
                "on_impact": self.moments_at(0),
                "long_run": self.moments_at(self.times[-1]),
            }
        ).rename_axis("moment")
        return table.assign(
            impact=table.on_impact - table.before, transition=table.long_run - table.on_impact
        )

    def welfare_gain(self, horizon: float | None = None, country: str = "home") -> float:
        """The lasting rise in baseline consumption that is worth as much as the change.

        It counts `horizon` years, or if None all time that the path covers. 0.01 is one percent.
        """
        return self._gain(horizon, self._side(horizon, country))

    def _side(self, horizon: float | None, country: str) -> int:
        """The country's position, once a question about its welfare is found to make sense."""
        side = str(country).lower()
        raise_together(
            [
                None if horizon is None else range_fault("horizon", horizon, 0.01, MAX_YEARS),
                None if side in COUNTRIES else unknown_name("country", country, COUNTRIES),
            ]
        )
        if not self.parameters.has_welfare():
            raise InputError(f"{self.parameters.model_name} declares no consumption, so no welfare")
        return COUNTRIES.index(side)

    def _summary(self, horizon: float | None) -> dict[str, Any]:
        """The main figures as plain values. A model without welfare has gains of None."""
        has_welfare = self.parameters.has_welfare()
        return {
            "welfare_gain": self.welfare_gain(horizon) if has_welfare else None,
            "foreign_welfare_gain": self.welfare_gain(horizon, "foreign") if has_welfare else None,
            "horizon": horizon,
            "decomposition": self.decomposition().to_dict("index"),
            "diagnostics": self.diagnostics,
            "notes": self._all_notes(),
        }

    def _all_notes(self) -> list[str]:
        if self.parameters.has_welfare():
            return list(self.notes)
        return [*self.notes, "The model declares no consumption, so there is no welfare gain."]

    def _by_horizon(self, gain: Callable[[float, str], float], dates: Floats) -> xr.Variable:
        """A figure about welfare, counted up to each date."""
        values = np.full((len(dates), len(COUNTRIES)), np.nan)
        for row, horizon in zip(values, dates.clip(max=MAX_YEARS), strict=True):
            if horizon and self.parameters.has_welfare():
                row[:] = [gain(horizon, country) for country in COUNTRIES]
        return xr.Variable(_BY_COUNTRY, values, {"units": "share of consumption"})

    @cached_property
    def _dataset(self) -> xr.Dataset:
        dates = self._dates()
        variables = {}
        for prefix, path in (("", self), ("baseline_", self.baseline)):
            moments = pd.DataFrame([path.moments_at(date) for date in dates]).add_prefix(prefix)
            for name in moments:
                attributes = describe_moment(str(name), self.parameters).attributes
                variables[name] = xr.Variable("time", moments[name].to_numpy(), attributes)
            logs = path._log_consumption_at(dates)
            variables[f"{prefix}log_consumption"] = xr.Variable(_BY_COUNTRY, logs, {"units": "log"})
        variables["welfare_gain"] = self._by_horizon(self.welfare_gain, dates)
        coordinates = {"time": ("time", dates, {"units": "years"}), "country": ["Home", "Foreign"]}
        attributes = provenance(
            self.kind,
            self.parameters,
            schedule=[(date, parameters.to_dict()) for date, parameters in self.schedule],
            diagnostics=self.diagnostics,
            notes=self._all_notes(),
        )
        return xr.Dataset(variables, coordinates, attributes).merge(self._own_variables(dates))

    def _data(self) -> xr.Dataset:
        return self._dataset

    def _moments(self) -> pd.DataFrame:
        """Each moment's value is that of the long run."""
        table = self.decomposition()
        return table.assign(value=table.long_run)

    def _table(self) -> pd.DataFrame:
        return self.decomposition().round(10)  # Keeps rounding error from showing as an effect.

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._all_notes()])

    def _figures(self) -> "dict[str, Figure]":
        return {"paths": main_figure(self._dataset, self.parameters)}

    def _report(self) -> Report:
        return Report(
            "Transition",
            notes=self._all_notes(),
            tables={"moments": self._table()},
            appendix={"diagnostics": name_value_table(self.diagnostics, "diagnostic")},
        )

    def report(
        self, title: str | None = None, *, figures: bool = True, horizon: float | None = None
    ) -> Report:
        """As for any result, with welfare over the usual horizons and over `horizon` years."""
        report = super().report(title, figures=figures)
        if self.parameters.has_welfare():
            report.tables["welfare_gain"] = self._welfare_table(horizon)
            with suppress(InputError):  # Utility over all time may be infinite.
                report.notes.insert(len(self.notes), self._welfare_note(horizon))
        return report

    def _horizons(self, horizon: float | None) -> list[float | None]:
        """Those that a report shows: the usual ones, and the one asked for."""
        if horizon is None:
            return [*USUAL_HORIZONS, None]
        return [*sorted({*USUAL_HORIZONS, horizon})]

    def _welfare_table(self, horizon: float | None) -> pd.DataFrame:
        rows = {}
        for years in self._horizons(horizon):
            if years is not None:
                rows[f"{years:g}"] = self._welfare_row(years)
                continue
            with suppress(InputError):  # As in `report`.
                rows["all"] = self._welfare_row(None)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("years")

    def _welfare_row(self, horizon: float | None) -> dict[str, float]:
        return {country: self.welfare_gain(horizon, country) for country in COUNTRIES}

    def _welfare_note(self, horizon: float | None) -> str:
        span = f"{horizon:g} years" if horizon else "all time"
        return f"Over {span}, Home gains {self.welfare_gain(horizon):.3%} of consumption."
