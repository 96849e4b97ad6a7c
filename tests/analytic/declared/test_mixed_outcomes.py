"""Outcomes that hold with a probability, as when exporters break even."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from duopolies import Traders, TradersScaled, Unequal

import tradeladder as tl


def with_outcomes(base, change):
    def outcomes(self, now):
        own = base.outcomes(self, now)
        return replace(own, **change(own, self.states["gap"]))

    return type("Mixed", (base,), {"__module__": __name__, "outcomes": outcomes})


def exports_stop(chance):
    return lambda own, gap: {"mixing": chance, "mixed_firms": {"export_sales": 0, "duty": 0}}


@pytest.mark.parametrize("base", [Traders, TradersScaled, tl.Markups])
def test_shares_of_lines_are_averaged_over_the_two_outcomes(base):
    size = {"max_gap": 4} if base is tl.Markups else {}
    plain, mixed = (kind(**size).solve() for kind in (base, with_outcomes(base, exports_stop(0.3))))
    for name in ("exporter_share", "import_share"):
        assert mixed.moments[name] == pytest.approx(0.7 * plain.moments[name])
    assert mixed.moments["growth"] == plain.moments["growth"]


def test_a_closed_economys_markup_is_a_ratio_of_averages():
    def change(own, gap):
        return {"firms": {"sales": 1, "markup": 1}, "mixing": 0.5, "mixed_firms": {"markup": 2}}

    moments = with_outcomes(Unequal, change)().solve().moments
    assert moments["average_markup"] == pytest.approx(1.5)
    assert moments["aggregate_markup"] == pytest.approx(1 / 0.75)


@pytest.mark.parametrize("base", [Traders, TradersScaled])
def test_a_panel_draws_the_outcome_in_the_states_that_mix(base):
    def change(own, gap):
        return exports_stop(pd.Series(0.3 * (gap > 0), pd.Index(gap, name="gap"))[::-1])(own, gap)

    run = tl.simulate(with_outcomes(base, change)().solve(), lines=2000, years=5, seed=1)
    home = run.panel().query("country == 'Home'")
    stopped = home.export_sales == 0
    assert not stopped[home.gap <= 0].any()
    count = (home.gap > 0).sum()
    assert stopped[home.gap > 0].mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / count))
    assert run.validate()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mixing": 0.5}, "mixing needs `mixed_firms`"),
        ({"mixed_firms": {"employment": 1}}, "mixed_firms needs `mixing`"),
        ({"mixing": 1.5, "mixed_firms": {"employment": 1}}, "at most 1"),
        ({"mixing": -0.1, "mixed_firms": {"employment": 1}}, "mixing must be at least 0"),
        ({"mixing": [0.5], "mixed_firms": {"employment": 1}}, "mixing must have shape"),
        ({"mixing": 0.5, "mixed_firms": {"export_sale": 1}}, "entry of mixed_firms.*export_sales"),
        ({"mixing": 0.5, "mixed_firms": {"employment": -1}}, r"mixed_firms\['employment'\] must"),
        ({"mixing": 0.5, "mixed_firms": [1]}, "mixed_firms must be a dictionary"),
        ({"firms": {}, "mixing": 0.5, "mixed_firms": {"export_sales": 1}}, "sales in both"),
    ],
)
def test_mistakes_are_named(fields, message):
    with pytest.raises(tl.InputError, match=message):
        with_outcomes(Traders, lambda own, gap: fields)().solve()
