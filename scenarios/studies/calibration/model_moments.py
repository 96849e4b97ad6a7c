"""The model's side of each kind of target. Only what some target needs is computed."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.panels.records import collected
from abm.runs.firm_runs import FirmPlan
from abm.runs.paired_runs import rate_path
from abm.runs.request import Request
from analytic.equilibrium.changes import solve_transition
from analytic.equilibrium.compared_paths import instant_moments_at
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Transition
from analytic.ladders.ladder import Floats
from analytic.moments.exact import expected_statistics
from analytic.moments.statistics import moments_by_year
from scenarios.inputs.starts import read_start
from scenarios.studies.calibration.problem import Problem, is_dated, needs_panel
from scenarios.studies.calibration.targets import (
    OF_LEADER,
    Target,
    UncomputableError,
    date_range,
    exact_dynamics_values,
    exact_top_seller_values,
    gap_range,
    measured_dynamics,
    split_group,
)
from tradeladder.core.capabilities import some_moments
from tradeladder.core.parameters import Parameters

Window = tuple[float, float]
_PANEL_SIZES = {"lines": 5_000, "years": 20}  # A run's own defaults make ten million rows.


class ModelSide:
    """One set of parameters, which is solved and simulated at most once for all targets.

    Parameters
    ----------
    problem : has the targets, and the settings of any simulation or transition.
    parameters : the model to evaluate.
    solved : its balanced growth path, if that is already known.
    """

    def __init__(
        self, problem: Problem, parameters: Parameters, solved: Economy | None = None
    ) -> None:
        self._problem = problem
        self._parameters = parameters
        self._solved = solved
        self._means: dict[Window, dict[str, float]] = {}
        self._in_panels: dict[Hashable, float | dict[str, float]] = {}

    def moments_for(self, name: str, target: Target) -> Mapping[str, float]:
        """The model's moments of the same kind and date as the target called `name`.

        The target's own is among them if the model has it. The others help to name a misspelling.
        """
        window = date_range(target) if is_dated(self._problem, target) else None
        is_simulated = target.simulated or self._parameters.needs_simulation
        if name in self._problem._exact_dynamics:
            return {target.moment or name: np.nan} | self._exact_dynamics
        if needs_panel(self._problem, name, target):
            return self._in_panel(name, target)
        if gaps := gap_range(target):
            return {name: self._share_of_lines(name, gaps, window, is_simulated)}
        if window:
            return self._along_the_path(target.moment or name, window)
        if is_simulated:
            return self._simulated_moments
        if isinstance(self.solved, Economy):
            moment = target.moment or name
            found = some_moments(self.solved, [moment])
            if moment not in found and moment in OF_LEADER:
                # A mixed equilibrium's draws may decide who sells most, which `moments` leaves out.
                return found | exact_top_seller_values(self.solved)
            return found
        return dict(self.solved.moments)

    @property
    def solved(self) -> Economy:
        """The balanced growth path."""
        if self._solved is None:
            self._solved = self._parameters.solve()
        return self._solved

    @cached_property
    def _exact_dynamics(self) -> dict[str, float]:
        problem = self._problem
        exact = [item for item in problem.targets.items() if item[0] in problem._exact_dynamics]
        return exact_dynamics_values(self.solved, [target.moment or name for name, target in exact])

    @cached_property
    def _run(self) -> abm.Run:
        """Every simulation has the same seed, so that points share their random numbers."""
        sizes: Any = self._problem.simulation
        return abm.simulate(self.solved, threads=1, **sizes)

    def _panel_sizes(self, years: float) -> dict[Any, Any]:
        """Those of [simulation], for so many years at least."""
        sizes: dict[Any, Any] = {**_PANEL_SIZES, "replications": 1, **self._problem.simulation}
        return sizes | {"years": max(sizes["years"], int(years))}

    @cached_property
    def _last_year(self) -> int:
        windows = [date_range(target) for target in self._problem.targets.values()]
        return max([1, *(int(np.ceil(window[1])) for window in windows if window)])

    @cached_property
    def _balanced_panel(self) -> pd.DataFrame:
        solved, sizes = self.solved, self._panel_sizes(self._last_year)
        if isinstance(solved, Economy) and solved.table.has_owners:
            # The run's own moments are not needed, and their bootstrap costs more than the panel.
            return collected(FirmPlan(solved, Request(**sizes)).records([])[0], "panel")
        return abm.simulate(solved, threads=1, **sizes).panel()

    @cached_property
    def _path_panel(self) -> pd.DataFrame:
        """The lines that live through the change, without their twins on the baseline."""
        sizes: Any = self._panel_sizes(0) | {"years": self._last_year}
        panel = abm.simulate_transition(self._path, threads=1, **sizes).panel()
        return panel[panel["series"] == "policy"]

    def _panel(self, target: Target) -> pd.DataFrame:
        on_transition = is_dated(self._problem, target)
        panel = self._path_panel if on_transition else self._balanced_panel
        # Another target's window must not lengthen this one's years.
        first, last = date_range(target) or (0, self._panel_sizes(0)["years"])
        return panel[panel["year"].between(first, last)].reset_index(drop=True)

    def _in_panel(self, name: str, target: Target) -> Mapping[str, float]:
        """Targets with the same function, or the same groups and years, are measured at once."""
        moment = target.moment or name
        key = _panel_key(name, target)
        if key not in self._in_panels and target.function is not None:
            self._in_panels[key] = target.function.values(self._panel(target), name)
        elif key not in self._in_panels:
            statistics = [
                split_group(other.moment or called)[0]
                for called, other in self._problem.targets.items()
                if needs_panel(self._problem, called, other) and _panel_key(called, other) == key
            ]
            by = split_group(moment)[1]
            self._in_panels[key] = measured_dynamics(self._panel(target), statistics, by)
        found = self._in_panels[key]
        if not isinstance(found, dict):
            return {moment: found}
        if target.function is None:  # A group may be empty at some parameters and not at others.
            return {moment: found.get(moment.replace(" ", ""), np.nan)}
        return found

    @cached_property
    def _simulated_moments(self) -> dict[str, float]:
        return {name: one["simulated"] for name, one in self._run.moments.items()}

    @cached_property
    def _path(self) -> Transition:
        model, problem = self._parameters, self._problem
        options: dict[Any, Any] = {"to": {}, **problem.transition}
        if isinstance(options.get("start"), str):
            options["start"] = read_start(options["start"], model)
        options |= {key: n for key, n in problem.simulation.items() if key in model.path_options}
        if "threads" in model.path_options:
            options["threads"] = 1
        return solve_transition(model, **options)

    def _dates(self, window: Window) -> tuple[Floats, Floats]:
        """Dates in a window, and weights that give the mean over it."""
        first, last = window
        if first == last:
            return np.array([first]), np.ones(1)
        times = self._path.times
        edges = np.union1d(window, times[(first < times) & (times < last)])
        weights = np.diff(edges) / (last - first)
        if self._parameters.needs_simulation:  # Its path reports each year at that year's end.
            return np.ceil(edges[1:]), weights
        # A moment may jump at a node, and never between two.
        return (edges[:-1] + edges[1:]) / 2, weights

    def _along_the_path(self, moment: str, window: Window) -> dict[str, float]:
        if window not in self._means:
            dates, weights = self._dates(window)
            dated = [instant_moments_at(self._path, date) for date in dates]
            self._means[window] = {
                name: float(weights @ [one.get(name, np.nan) for one in dated]) for name in dated[0]
            }
        means = self._means[window]
        if moment in means or self._parameters.needs_simulation:
            return means
        return self._between_dates(moment, window) | means

    def _between_dates(self, moment: str, window: Window) -> dict[str, float]:
        """Moments that compare two yearly dates, such as turnover. A `year` is the later date."""
        first, last = window
        if moment not in self._by_year:
            return dict.fromkeys(self._by_year, np.nan)
        if first % 1 or last % 1 or last == 0:
            raise UncomputableError(
                f"{moment} compares dates a year apart, so it needs whole years that end after 0"
            )
        years = slice(int(min(first, last - 1)), int(last))
        return {moment: float(self._by_year[moment][years].mean())}

    @cached_property
    def _by_year(self) -> dict[str, Floats]:
        """Each moment in years 1, 2, ... of the path, up to the last that any target has."""
        path = rate_path(self._path, self._path.baseline.table_at(0), self._last_year)
        return moments_by_year(path.tables[0], expected_statistics(path))

    def _share_of_lines(
        self, name: str, gaps: tuple[int, int], window: Window | None, is_simulated: bool
    ) -> float:
        if self._parameters.needs_simulation:
            model = self._parameters.model_name
            raise UncomputableError(f"{name} is a share by gap, and {model} has no ladder of gaps")
        if window:
            dates, weights = self._dates(window)
            lines = weights @ [self._path.distribution_at(date) for date in dates]
        elif is_simulated:
            counts = self._run.to_xarray()["simulated_lines"].to_numpy()
            lines = counts / counts.sum()
        else:
            lines = self.solved.distribution
        gap = (self._path.final if window else self.solved).ladder.gap
        is_counted = (gaps[0] <= gap) & (gap <= gaps[1])
        if not is_counted.any():
            raise UncomputableError(
                f"{name} asks for a gap that no line can have: the model's run from "
                f"{gap.min():g} to {gap.max():g}"
            )
        return float(lines[is_counted].sum())


def _panel_key(name: str, target: Target) -> tuple[object, ...]:
    columns = split_group(target.moment or name)[1]
    return target.function, date_range(target), *columns
