"""Payments on events and subsidies by state, against the Bellman equations written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tradeladder as tl

GAP = np.arange(-3, 4)
SUBSIDY = np.linspace(-0.2, 0.5, 7)
PROFITS = 0.2 + 0.04 * np.outer(GAP, [1, -1])


class Licensing(tl.LadderModel):
    """Home's incumbent and Foreign's entrants each gain a step, and pay the other side for it."""

    crowded_cap = 1
    discount_rate: float = tl.parameter(0.1, "ρ", "", gt=0)
    fee: float = tl.parameter(0.03, "ζ", "")

    def ladder(self):
        state = np.arange(7)
        events = [
            tl.Event("rd", state + 1, "home", home_steps=1, active=GAP < 3),
            tl.Event("entrant", state - 1, "foreign", True, foreign_steps=1, active=GAP > -3),
            tl.Event("nothing", state),
        ]
        return tl.Ladder({"gap": GAP}, events, 0.1)

    def flows(self, prices):
        return tl.Flows(
            profits=PROFITS,
            costs={"rd": tl.ResearchCost(0.5, 2, SUBSIDY), "entrant": tl.ResearchCost(4.0)},
            fixed_rates={"nothing": 0},
            payments={"rd": self.fee, "entrant": self.fee * (4 + GAP)},
        )


class ScaledLicensing(Licensing):
    scaled = True


@pytest.mark.parametrize("kind", [Licensing, ScaledLicensing])
def test_a_fee_enters_both_values_and_the_first_order_conditions(kind):
    economy = kind().solve()
    home, foreign = economy.values.T
    step, ahead = (1.1, 1.1**GAP) if kind.scaled else (1, 1)
    rate = 0.1 + kind.scaled * economy.moments["growth"]
    up, down, fees = np.minimum(GAP + 4, 6), np.maximum(GAP + 2, 0), 0.03 * (4 + GAP)
    gain = step * home[up] - home - 0.03
    x = (GAP < 3) * gain.clip(0) / (1 - SUBSIDY)
    z = (GAP > -3) * (step * foreign[down] - fees).clip(0) / 8
    assert min(x[:-1].min(), z[1:].min()) > 0
    assert economy.table.rates[:, :2] == pytest.approx(np.column_stack([x, z]))
    own = x * gain - (1 - SUBSIDY) * x**2 / 2
    assert rate * home == pytest.approx(
        PROFITS[:, 0] + own + z * (home[down] + fees / ahead - home)
    )
    rivals = x * (foreign[up] + 0.03 * ahead - foreign) - z * foreign
    assert rate * foreign == pytest.approx(PROFITS[:, 1] + rivals)

    higher, lower = (kind(fee=0.03 + h).solve().moments["growth"] for h in (1e-5, -1e-5))
    slope = economy.derivatives(["growth"], ["fee"]).iloc[0, 0]
    assert slope == pytest.approx((higher - lower) / 2e-5, rel=1e-4)


def variant(members=(), **changes):
    def flows(self, prices):
        return replace(Licensing.flows(self, prices), **changes)

    return type("Mine", (Licensing,), {"__module__": __name__, "flows": flows, **dict(members)})()


def subsidized(subsidy):
    return variant(costs={"rd": tl.ResearchCost(0.5, 2, subsidy), "entrant": tl.ResearchCost(4.0)})


def test_subsidies_may_be_a_list_or_go_by_their_labels():
    expected = Licensing().solve().values
    for subsidy in (SUBSIDY.tolist(), pd.Series(SUBSIDY, pd.Index(GAP, name="gap")).iloc[::-1]):
        assert subsidized(subsidy).solve().values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (subsidized(SUBSIDY + 0.5), "subsidy"),
        (subsidized(SUBSIDY[1:]), r"subsidy must have shape \(7,\)"),
        (variant(payments={"rd": np.nan}), "must be finite"),
        (variant(payments={"nothing": 1}), "needs a country, whose firm pays"),
        (variant({"consumption": lambda self, now: [1, 2]}), "one unit for both firms"),
    ],
)
def test_mistakes_are_refused(model, words):
    with pytest.raises(tl.InputError, match=words):
        model.solve()
