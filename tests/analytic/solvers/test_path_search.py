"""The quasi-Newton search for a path: its Jacobian, its fallbacks and its errors."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from accumulating import Accumulating
from released_starter import Starter

import tradeladder as tl
from analytic.equilibrium.driver import widening_grid
from analytic.solvers.path_jacobian import PathJacobian, reduced_along, reduced_at_rest
from analytic.solvers.steady import steady_state
from analytic.solvers.stocks import stock_columns
from analytic.solvers.time_stepping import Ending, Method, Passes
from scenarios.examples.akcigit_ates import AkcigitAtes

pytestmark = pytest.mark.filterwarnings("ignore::tradeladder.ModelWarning")


@pytest.mark.parametrize("along", [False, True])
@pytest.mark.parametrize(
    ("model", "hold"),
    [
        (Starter(max_gap=8, risk_aversion=2), False),
        (Starter(max_gap=8), True),
        (Accumulating(), False),
        (Accumulating(), True),
        (tl.MarkupsTariffs(max_gap=4, foreign_labor=2), False),
        (AkcigitAtes(research_elasticity=0.3, risk_aversion=0.9), False),
    ],
)
def test_one_newton_step_undoes_a_small_disturbance(model, hold, along):
    state = steady_state(model)
    times, _ = widening_grid([0.0, 2.0], 0.5, 200)
    systems, stocks = [state.system] * len(times), state.variables[stock_columns(model)]
    passes = Passes(times, systems, state.masses, stocks, Ending(state), Method(hold))
    rest = np.tile(passes.final_variables, (len(times), 1))
    trial = passes.run(rest + 1e-5 * np.random.default_rng(1).normal(size=rest.shape))
    reduced = reduced_along(passes, trial) if along else reduced_at_rest(passes)
    moved = passes.run(trial.variables + PathJacobian(passes, reduced).newton_step(trial))
    assert moved.error < trial.error / 50


class Kinked(Starter):
    """The starter, with a wage that hardly moves over a stretch of its unknown."""

    unknowns: ClassVar = {"position": tl.Unknown(0.0)}

    def _wage(self, prices):
        log_wage = np.interp(prices.position, [-9, -0.4, -0.1, 9], [-8.7, -0.0801, -0.08, 9.0])
        return tl.Prices(wage_share=np.exp(log_wage))

    def flows(self, prices):
        return super().flows(self._wage(prices))

    def conditions(self, now):
        wages = 1 / self.markups().max(axis=1) + now.research.sum(axis=1)
        return {"position": now.mean(wages) / self._wage(now.prices).wage_share - 1}

    def consumption(self, now):
        real_wage = np.exp(-now.mean(np.log(self.markups()[:, 0])))
        return real_wage / self._wage(now.prices).wage_share

    def outcomes(self, now):
        return tl.Outcomes()


def test_a_kink_in_how_an_unknown_is_written_does_not_change_the_path():
    change = {"subsidy": -0.9}
    kinked = tl.solve_transition(Kinked(max_gap=6, subsidy=0.3), change, phase_in=3)
    smooth = tl.solve_transition(Starter(max_gap=6, subsidy=0.3), change, phase_in=3)
    positions = kinked.series["position"]
    assert positions.min() < -0.4 and positions.max() > -0.1
    assert kinked.welfare_gain() == pytest.approx(smooth.welfare_gain(), abs=1e-6)


def test_the_step_is_halved_for_as_long_as_welfare_needs():
    """R&D leaps when imitation falls this far, and four halvings do not follow it."""
    path = tl.solve_transition(Starter(), {"imitation": 0.02})
    assert path.times[1] < 1 / 64
    assert path.diagnostics["welfare_change_at_double_step"] < 1e-4
    # From a damped iteration on the wage, with Euler steps of 0.02 and 0.01 extrapolated to zero.
    gains = [path.welfare_gain(20), path.welfare_gain()]
    assert gains == pytest.approx([-0.129462, 0.121185], abs=1e-4)
    final = Starter(imitation=0.02).solve()
    assert path.series["wage_share"][-1] == pytest.approx(final.prices["wage_share"], abs=1e-6)


def test_a_model_may_reuse_one_array_for_its_costs():
    scale = np.empty(13)

    class Reusing(Starter):
        def flows(self, prices):
            scale[:] = self.research_cost * prices.wage_share
            cost = tl.ResearchCost(scale, 2, subsidy=self.subsidy)
            return replace(super().flows(prices), costs={"home_rd": cost, "foreign_rd": cost})

    paths = [tl.solve_transition(kind(max_gap=6), {"subsidy": 0.3}) for kind in (Reusing, Starter)]
    assert paths[0].welfare_gain() == pytest.approx(paths[1].welfare_gain(), abs=1e-7)


class Starving(Starter):
    """Nothing is left to consume once half of the lines are level."""

    def consumption(self, now):
        return super().consumption(now) * (0.5 - now.mean(self.states["gap"] == 0))


def test_a_path_that_does_not_exist_is_refused_with_its_cause():
    with pytest.raises(tl.SolveError, match=r"solved for \d+% .* in year 0 consumption"):
        tl.solve_transition(Starving(max_gap=2), {}, start={"gap": 0}, step=1)


def test_a_failure_names_a_price_that_hardly_moves_the_conditions(monkeypatch):
    class TwoPrices(Starving):
        unknowns: ClassVar = {"wage_share": tl.Unknown(0.9, above=0), "rent": tl.Unknown(0.0)}

        def conditions(self, now):
            labor = super().conditions(now)["wage_share"]
            return {"wage_share": labor, "rent": labor + 0.01 * now.prices.rent}

    monkeypatch.setattr("analytic.solvers.paths._SHORTEST_STAGE", 1)  # To fail sooner.
    with pytest.raises(tl.SolveError, match="rent hardly moves a date's conditions"):
        tl.solve_transition(TwoPrices(max_gap=2), {}, start={"gap": 0}, step=1)
