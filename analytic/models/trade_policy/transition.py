"""The trade policy model's transitions, behind the shared driver: tuned, or general."""

from dataclasses import replace

import numpy as np

from analytic.equilibrium.driver import DEFAULT_STEP, PathSolver
from analytic.equilibrium.transition import StartLike, Transition
from analytic.ladders.ladder import PREFIXES
from analytic.models.trade_policy.economics import TradePolicyEconomics, balanced_path
from analytic.models.trade_policy.experiment import TradeExperiment
from analytic.models.trade_policy.paths import Path, solve_path
from analytic.models.trade_policy.starts import ASSUMED_START
from analytic.solvers.paths import DeclaredPaths
from analytic.solvers.steady import warn_of_crowded_cap
from tradeladder.core.parameters import Parameters, Schedule


class TradePolicyPaths(PathSolver):
    """Paths from the date of the announcement (appendix D.1).

    By default that is 1981, six years after the assumed 1975 distribution. Any other `start` is
    the state at the announcement.
    """

    spans = (200, 400, 800, 1600)
    end_tolerance = 1e-5
    checked_horizons = (10, 50, None)
    checks_at_half_step = True

    def __init__(
        self,
        before: TradePolicyEconomics,
        schedule: Schedule,
        start: StartLike | None,
        step: float | None,
    ) -> None:
        self._experiment = _experiment(before, start, step)
        self._last_change = schedule[-1][0]
        self._solved: dict[tuple[object, ...], Path] = {}
        self.at_cap = before.at_cap()
        self.crowded_cap = before.crowded_cap
        warn_of_crowded_cap(balanced_path(schedule[-1][1]))

    def without_change(self, before: Parameters, schedule: Schedule) -> Schedule:
        return [(0.0, before)]

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        experiment = self._experiment
        key = (*schedule, step, years)
        if key not in self._solved:  # With no change, as in a calibration, a path is its baseline.
            span = self._last_change + years
            self._solved = {key: solve_path(schedule, experiment.at_change, span, step)}
        path = self._solved[key]
        return replace(path.to_transition(experiment.parameters, None), notes=_notes(experiment))


class VariantPaths(DeclaredPaths):
    """The general solver, for a subclass that changes the equations. Starts and series stay."""

    checked_horizons = TradePolicyPaths.checked_horizons

    def __init__(
        self,
        before: TradePolicyEconomics,
        schedule: Schedule,
        start: StartLike | None,
        step: float | None,
    ) -> None:
        experiment = _experiment(before, start, step)
        self._notes = _notes(experiment)
        super().__init__(before, schedule, experiment.at_change)

    def solve(
        self, schedule: Schedule, step: float, years: float, rough: Transition | None
    ) -> Transition:
        path = super().solve(schedule, step, years, rough)
        # A date of change has two nodes, and the second belongs to the new parameters.
        regimes = np.cumsum(np.diff(path.times, prepend=-1) == 0)
        time_preference, curvature = np.transpose(
            [(model.discount_rate, model.risk_aversion) for _, model in schedule]
        )[:, regimes]
        series = dict(path.series)
        for country, prefix in enumerate(PREFIXES):
            share = series.get(f"{prefix}consumption_share", series["consumption_share"])
            logs = path.log_consumption[:, [country]]  # This country alone, in Home's place.
            alone = replace(path, log_consumption=logs, series={"consumption_share": share})
            growth = alone._output_growth
            series[f"{prefix}gdp_growth"] = growth
            series.setdefault(f"{prefix}interest_rate", time_preference + curvature * growth)
        return replace(path, series=series, notes=self._notes)


def _experiment(
    before: TradePolicyEconomics, start: StartLike | None, step: float | None
) -> TradeExperiment:
    return TradeExperiment(before, "1975" if start is None else start, step=step or DEFAULT_STEP)


def _notes(experiment: TradeExperiment) -> list[str]:
    return ["Year 0 is 1981.", ASSUMED_START] if experiment.assumed_start else []
