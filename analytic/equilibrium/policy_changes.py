"""What a lasting change of policy is worth, in any model that has welfare."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from analytic.equilibrium.changes import solve_transition
from analytic.ladders.ladder import COUNTRIES, Floats
from tradeladder.core.errors import InputError, raise_together, range_fault
from tradeladder.core.limits import MAX_POLICY_HORIZON
from tradeladder.core.parameters import Parameters

ALL_TIME = math.inf
# The top of each default grid in percentage points, and its step by how many grids are crossed.
# A transition takes seconds, so these keep a search to 25 policies, or 81 in a war with both.
_TOPS = {"tariff": 40, "subsidy": 80}
_STEPS = {"tariff": {1: 4, 2: 10}, "subsidy": {1: 10, 2: 20}}


class PolicyExperiment:
    """An economy that runs from `start` for `change_after` years, and then meets a surprise.

    This one solves a checked transition for each change. A model that knows a faster way, or
    better grids, returns a subclass from `_own_experiment`.
    """

    _usual_start = "balanced"  # The word for where it starts unless told otherwise.

    def __init__(
        self, parameters: Parameters, start: Any = None, change_after: float | None = None
    ) -> None:
        if not parameters.has_welfare():
            raise InputError(
                f"{parameters.model_name} has no welfare, so no policy is better than another. "
                "A LadderModel has welfare once it declares consumption."
            )
        self.parameters: Any = parameters
        self.start = start
        delay = 0.0 if change_after is None else change_after
        raise_together([range_fault("change_after", delay, 0, MAX_POLICY_HORIZON)])
        self.change_after = float(delay)

    @cached_property
    def at_change(self) -> Any:
        """The state when policy changes, as the `start` of a transition."""
        is_balanced = self.start is None or (
            isinstance(self.start, str) and self.start == "balanced"
        )
        if is_balanced or self.change_after == 0:
            return self.start
        return solve_transition(self.parameters, {}, start=self.start).state_at(self.change_after)

    def gains(self, horizons: Sequence[float | None], /, **changes: Any) -> Floats:
        """(horizons, 2) consumption-equivalent gains of Home and Foreign from a lasting change.

        Horizons are years from the change, and None is all time.
        """
        years = [None if one == ALL_TIME else one for one in checked_horizons(horizons)]
        options = self._path_options(checked_horizons(horizons))
        if self.parameters.replace(**changes) == self.parameters:
            return np.zeros((len(years), len(COUNTRIES)))
        path = solve_transition(self.parameters, changes, start=self.at_change, **options)
        return np.array([[path.welfare_gain(one, c) for c in COUNTRIES] for one in years])

    def _solve_baseline(self, horizons: Sequence[float]) -> None:
        """Solve the economy without a change. If that fails, no policy can be judged."""
        solve_transition(self.parameters, {}, start=self.at_change, **self._path_options(horizons))

    @property
    def _ends_after_years(self) -> bool:
        """Whether the model's paths are simulated for so many `years`, and not solved for ever."""
        return "years" in self.parameters.path_options

    def _path_options(self, horizons: Sequence[float]) -> dict[str, Any]:
        """What makes a path cover these horizons."""
        if not self._ends_after_years:
            return {}
        if not all(years.is_integer() for years in horizons):
            name = self.parameters.model_name
            raise InputError(
                f"{name} is simulated, so each horizon must be a whole number of years"
            )
        return {"years": int(max(horizons))}

    def _default_grid(self, name: str, instruments: int, is_war: bool) -> list[float] | None:
        """Values of one of a search's `instruments`, or None if the user must give them."""
        if name not in _TOPS:
            return None
        step = _STEPS[name].get(instruments * (1 + is_war), _TOPS[name] // 2)
        return percentage_points(_TOPS[name], step)

    def _cutoff_tariffs(self) -> list[float]:
        """The tariffs at which trade jumps, the last of which is prohibitive. Here none do."""
        return []

    def _notes(self) -> list[str]:
        """What the reader of a search must know."""
        simulated = (
            "Gains are simulated with the model's default sizes and options, all on one seed. "
            "A transition to a policy gives the standard error of its gain."
        )
        return [simulated] if self._ends_after_years else []

    def _start_data(self) -> xr.Dataset:
        """The start, as a search's result records it."""
        if isinstance(self.start, str | Mapping | None):
            typed = dict(self.start) if isinstance(self.start, Mapping) else self.start
            return xr.Dataset(attrs={"start": json.dumps(typed or self._usual_start, default=str)})
        lines = np.asarray(getattr(self.start, "lines", self.start), float)
        return xr.Dataset({"start": ("state", lines / lines.sum(), {"units": "share of lines"})})


def experiment_for(
    model: Parameters, start: Any = None, change_after: float | None = None, observed: bool = False
) -> PolicyExperiment:
    """What values changes in this model. An `observed` start is masses from a user's data."""
    if own := model._own_experiment(start, change_after, observed):
        return own
    return PolicyExperiment(model, model.observed_start(start) if observed else start, change_after)


def percentage_points(top: int, step: int) -> list[float]:
    """Rates from zero to `top` percent."""
    return [point / 100 for point in range(0, top + 1, step)]


def checked_horizons(horizons: Sequence[float | None] | float | None) -> list[float]:
    """One or more horizons in years, as a list. None becomes `ALL_TIME`."""
    given = np.ravel(np.array(horizons, object)).tolist()
    if not given:
        raise InputError("a horizon must be given, in years or as None for all time")
    given = [ALL_TIME if years is None else years for years in given]
    raise_together(
        range_fault("horizon", years, 0.01, MAX_POLICY_HORIZON)
        for years in given
        if years != ALL_TIME
    )
    return [float(years) for years in given]
