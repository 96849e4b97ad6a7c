"""The result of a transition, whichever ladder model made it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analytic.core.errors import InputError, raise_together, range_fault, unknown_name
from analytic.core.guarded import Guarded
from analytic.core.limits import MAX_YEARS
from analytic.core.parameters import Parameters, Schedule
from analytic.core.storage import provenance
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.welfare import log_equivalent
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import COUNTRIES, PREFIXES, Floats
from analytic.moments.statistics import event_weights


@dataclass(frozen=True, eq=False)
class Start(Guarded):
    """Shares of lines by state, and the quality of Home's firms summed over those lines."""

    lines: Floats
    quality: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Transition(Guarded):
    """A perfect-foresight path, in years from the date at which its schedule becomes known.

    Attributes
    ----------
    parameters : those before the change. Their preferences judge welfare.
    final : the balanced growth path at which the path ends.
    times : (N,) nodes. Arrays are linear between them, and a repeated node marks a jump.
    rates, distributions : (N, S, K) events per year, and (N, S) shares of lines.
    log_consumption : (N, 2) by country.
    build_table : the event table, given the parameters in force, rates and a distribution.
    reference : the path without a change; None if this is that path.
    quality : (N, S) Home's productivity summed over lines, if the tables are scaled.
    series : other (N,) series, which take the place of moments of the same name.
    solution : the solver's other arrays by node, such as `values`. `build_table` gets them too.
    notes : what a reader must know, such as that the start is assumed.
    """

    parameters: Parameters
    schedule: Schedule
    final: Economy
    times: Floats
    rates: Floats
    distributions: Floats
    log_consumption: Floats
    build_table: Callable[..., EventTable]
    diagnostics: dict[str, Any]
    reference: "Transition | None" = None
    quality: Floats | None = None
    series: Mapping[str, Floats] = field(default_factory=dict)
    notes: Sequence[str] = ()
    solution: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def baseline(self) -> "Transition":
        """The path from the same start with no change."""
        return self.reference or self

    @property
    def levels(self) -> Floats:
        """(S,) Home's mean productivity by state at date 0."""
        lines = self.distributions[0]
        if self.quality is None:
            return np.ones_like(lines)
        return np.divide(self.quality[0], lines, out=np.ones_like(lines), where=lines > 0)

    def _at(self, values: Floats, time: float) -> Floats:
        """Values just after `time`; beyond the last node, those at it."""
        node = int(np.searchsorted(self.times, time, side="right")) - 1
        if node == len(self.times) - 1:
            return values[node].copy()
        share = (time - self.times[node]) / (self.times[node + 1] - self.times[node])
        return values[node] + share * (values[node + 1] - values[node])

    def distribution_at(self, time: float) -> Floats:
        """(S,) shares of lines."""
        raise_together([range_fault("time", time, 0, np.inf)])
        return self._at(self.distributions, time)

    def state_at(self, time: float) -> Start | Floats:
        """The `start` of a further surprise, with qualities if the model needs them."""
        lines = self.distribution_at(time)
        return lines if self.quality is None else Start(lines, self._at(self.quality, time))

    def table_at(self, time: float) -> EventTable:
        """The event table in force."""
        distribution = self.distribution_at(time)
        in_force = [parameters for date, parameters in self.schedule if date <= time][-1]
        solution = {name: self._at(values, time) for name, values in self.solution.items()}
        return self.build_table(in_force, self._at(self.rates, time), distribution, **solution)

    def moments_at(self, time: float) -> dict[str, float]:
        """The moments that are defined at an instant."""
        table, lines = self.table_at(time), self.distribution_at(time)
        quality = lines if self.quality is None else self._at(self.quality, time)
        means = {
            name: (quality if name in table.scaled else lines) @ values
            for name, values in table.quantities.items()
        }
        flows = lines[:, None, None] * table.outcome_rates
        counts = {name: (flows * w).sum() for name, w in event_weights(table.ladder).items()}
        moments = {}
        for country, prefix in enumerate(PREFIXES):
            moments[f"{prefix}growth"] = counts[f"{prefix}log_growth"]
            if table.scaled:
                mass = quality * table.ladder.relative_level[country]
                gains = table.outcome_rates * (table.ladder.level_factor[..., country] - 1)
                moments[f"{prefix}growth"] = mass @ gains.sum(axis=(1, 2)) / mass.sum()
            moments[f"{prefix}entry_rate"] = counts[f"{prefix}entries"]
        with np.errstate(divide="ignore", invalid="ignore"):
            moments |= table.formulas(means)
        moments |= {name: self._at(values, time) for name, values in self.series.items()}
        return {name: float(value) for name, value in moments.items()}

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

        It counts `horizon` years, or all time if None. 0.01 is one percent.
        """
        side = str(country).lower()
        raise_together(
            [
                None if horizon is None else range_fault("horizon", horizon, 0.01, MAX_YEARS),
                None if side in COUNTRIES else unknown_name("country", country, COUNTRIES),
            ]
        )
        if not self.parameters.has_welfare():
            raise InputError(f"{self.parameters.model_name} declares no consumption, so no welfare")
        return self._gain(horizon, COUNTRIES.index(side))

    def _gain(self, horizon: float | None, country: int) -> float:
        new, old = (path._log_equivalent(horizon, country) for path in (self, self.baseline))
        return float(np.expm1(new - old))

    def _log_equivalent(self, horizon: float | None, country: int) -> float:
        preferences = self.parameters.to_dict()
        return log_equivalent(
            self.times,
            self.log_consumption[:, country],
            later_growth=self.final._some_moments(["growth"])["growth"],
            discount_rate=preferences["discount_rate"],
            risk_aversion=preferences.get("risk_aversion", 1.0),
            horizon=horizon,
        )

    @cached_property
    def _dataset(self) -> xr.Dataset:
        later = np.unique(np.round(np.geomspace(100, max(self.times[-1], 100), 30)))
        time = np.union1d(np.arange(101.0), later)
        time = time[time <= self.times[-1]]
        variables: dict[str, Any] = {}
        for prefix, path in (("", self), ("baseline_", self.baseline)):
            moments = pd.DataFrame([path.moments_at(date) for date in time])
            for name, values in moments.items():
                units = "per year" if "growth" in str(name) or "_rate" in str(name) else "ratio"
                units = "steps" if "gap" in str(name) else units
                variables[f"{prefix}{name}"] = ("time", values.to_numpy(), {"units": units})
            beyond = (
                np.maximum(time - path.times[-1], 0)
                * path.final._some_moments(["growth"])["growth"]
            )
            consumption = np.array([path._at(path.log_consumption, date) for date in time])
            consumption += beyond[:, None]
            variables[f"{prefix}log_consumption"] = (
                ("time", "country"),
                consumption,
                {"units": "log"},
            )
        lines = [self.distribution_at(date) for date in time]
        has_welfare = self.parameters.has_welfare()
        gains = [
            [self.welfare_gain(t, c) if t and has_welfare else np.nan for c in COUNTRIES]
            for t in time.clip(max=MAX_YEARS)
        ]
        variables["distribution"] = (("time", "state"), lines, {"units": "share of lines"})
        variables["welfare_gain"] = (("time", "country"), gains, {"units": "share of consumption"})
        coordinates = {
            "time": ("time", time, {"units": "years"}),
            "country": ["Home", "Foreign"],
            **{name: ("state", values) for name, values in self.final.ladder.states.items()},
        }
        schedule = [(date, parameters.to_dict()) for date, parameters in self.schedule]
        records = {"schedule": schedule, "diagnostics": self.diagnostics, "notes": list(self.notes)}
        return xr.Dataset(
            variables, coordinates, provenance("transition", self.parameters, **records)
        )

    def to_xarray(self) -> xr.Dataset:
        """Time series with and without the change: yearly to year 100, and sparser after."""
        return self._dataset.copy(deep=True)

    def __repr__(self) -> str:
        heading = f"Transition of {self.parameters.model_name}"
        return "\n".join([heading, self.decomposition().to_string(), *self.notes])
