"""The two example models, against their authors' code and independent solves."""

from functools import cached_property

import numpy as np
import pytest

import tradeladder as tl
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi


@pytest.mark.parametrize(
    ("rate", "growth", "lead"),
    [(0.03, 0.01096947, 2.430186), (0.01, 0.00819810, 6.017564), (0.0002, 0.00750141, 18.21517)],
)
def test_liu_mian_sufi(rate, growth, lead):
    moments = LiuMianSufi(discount_rate=rate).solve().moments
    assert moments["growth"] == pytest.approx(growth, abs=1e-8)
    assert moments["mean_lead"] == pytest.approx(lead, abs=1e-5)


def test_very_patient_firms_have_an_equilibrium():
    # As r goes to zero followers give up, and growth is that of their free steps.
    model = LiuMianSufi(discount_rate=0.00005)
    assert model.solve().moments["growth"] == pytest.approx(0.039345 * np.log(1.21), rel=1e-4)


class WithTheAuthorsProfits(LiuMianSufi):
    """Their static game stops early, at slightly other profits."""

    @cached_property
    def profits(self):
        leads = np.outer(np.sign(self.states["gap"]), [1, -1])
        return np.array([1 / 13, 0.1489073, 0.0381763])[leads]

    def flows(self, prices):
        flows = super().flows(prices)
        return tl.Flows(profits=self.profits, costs=flows.costs, fixed_rates=flows.fixed_rates)


def test_leads_widen_after_the_rate_falls_as_in_the_authors_code():
    path = tl.solve_transition(WithTheAuthorsProfits(), {"discount_rate": 0.01})
    leads = [path.moments_at(year)["mean_lead"] for year in (0, 10, 50)]
    assert leads == pytest.approx([2.419284, 3.2163, 4.6765], rel=1e-3)
    assert path.parameters.model_name == "WithTheAuthorsProfits"


@pytest.mark.parametrize(
    ("changes", "growth", "wage_share"),
    [
        ({}, 0.01320586, 0.8923253),
        ({"risk_aversion": 2}, 0.01254113, 0.8911953),
        ({"imitation": 0.0139}, 0.01240906, 0.8194070),
    ],
)
def test_akcigit_ates(changes, growth, wage_share):
    moments = AkcigitAtes(**changes).solve().moments
    assert moments["growth"] == pytest.approx(growth, abs=1e-8)
    assert moments["wage_share"] == pytest.approx(wage_share, abs=1e-7)


@pytest.mark.parametrize(
    ("risk_aversion", "change", "gain"),
    [(1, {"imitation": 0.0139}, -0.01574), (2, {"subsidy": 0.2}, 0.00494)],
)
def test_akcigit_ates_gains(risk_aversion, change, gain):
    path = tl.solve_transition(AkcigitAtes(risk_aversion=risk_aversion), change)
    assert path.welfare_gain() == pytest.approx(gain, abs=5e-5)


def test_a_closed_economy_does_not_care_which_firm_leads():
    model = AkcigitAtes(max_gap=20, imitation=0.1)
    one, other = (
        tl.solve_transition(model, {"subsidy": 0.2}, start={"gap": gap}, step=0.25)
        for gap in (3, -3)
    )
    assert one.welfare_gain(30) == pytest.approx(other.welfare_gain(30), abs=2e-5)
    assert one.moments_at(5)["wage_share"] == pytest.approx(other.moments_at(5)["wage_share"])
