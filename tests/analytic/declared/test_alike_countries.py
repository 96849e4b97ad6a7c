"""A declared `mirror` where the game is symmetric only at the prices that clear markets."""

import numpy as np
import pytest
from released_starter import Starter

import tradeladder as tl

pytestmark = pytest.mark.filterwarnings("ignore:.*max_gap:tradeladder.ModelWarning")


class OneWage(Starter):
    """The starter as two alike countries, which the mirror lets share one wage."""

    model_name = "one_wage"
    closed = False
    foreign_tax: float = tl.parameter(0.0, "t", "on Foreign's profits", ge=-1, lt=1)
    own_moments = ()

    def mirror(self):
        return np.arange(2 * self.max_gap + 1)[::-1]

    def flows(self, prices):
        wages = prices.wage_share, getattr(prices, "foreign_wage_share", prices.wage_share)
        home, foreign = (tl.ResearchCost(self.research_cost * w, 2, self.subsidy) for w in wages)
        return tl.Flows(
            profits=(1 - 1 / self.markups()) * [1, 1 - self.foreign_tax],
            costs={"home_rd": home, "foreign_rd": foreign},
            fixed_rates={"home_copy": self.imitation, "foreign_copy": self.imitation},
        )

    def outcomes(self, now):
        return tl.Outcomes()


class WageEach(OneWage):
    model_name = "wage_each"
    unknowns = {  # noqa: RUF012
        "wage_share": tl.Unknown(0.9, above=0),
        "foreign_wage_share": tl.Unknown(0.9, above=0),
    }

    def conditions(self, now):
        bills = now.mean(1 / self.markups().max(axis=1)) + 2 * now.mean(now.research)
        wages = vars(now.prices)
        return {name: bill / wages[name] - 1 for name, bill in zip(wages, bills, strict=True)}


class UnevenGuesses(WageEach):
    model_name = "uneven_guesses"
    unknowns = WageEach.unknowns | {"foreign_wage_share": tl.Unknown(1.2, above=0)}

    def consumption(self, now):
        return np.full(2, super().consumption(now))


@pytest.mark.parametrize("declared", [WageEach, UnevenGuesses])
def test_a_wage_each_gives_what_one_wage_gives(declared):
    model, one = declared(max_gap=6), OneWage(max_gap=6)
    economy, expected = model.solve(), one.solve()
    for name in model.unknowns:
        assert economy.prices[name] == pytest.approx(expected.prices["wage_share"], abs=1e-9)
    found, wanted = (e.derivatives(["growth"], ["subsidy"]).iloc[0, 0] for e in (economy, expected))
    assert found == pytest.approx(wanted, rel=1e-5)
    found, wanted = (tl.solve_transition(m, {"subsidy": 0.2}).welfare_gain() for m in (model, one))
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("declared", [OneWage, WageEach])
def test_a_mirror_that_the_equilibrium_contradicts_is_refused(declared):
    with pytest.raises(tl.InputError, match="declares a mirror, but"):
        declared(max_gap=6, foreign_tax=0.1).solve()


def test_a_derivative_that_favors_one_country_does_not_assume_the_mirror():
    class Unmirrored(OneWage):
        def mirror(self):
            return None

    up, down = (Unmirrored(max_gap=6, foreign_tax=t).solve().moments for t in (1e-4, -1e-4))
    found = OneWage(max_gap=6).solve().derivatives(["growth"], ["foreign_tax"]).iloc[0, 0]
    assert found == pytest.approx((up["growth"] - down["growth"]) / 2e-4, rel=1e-4)
