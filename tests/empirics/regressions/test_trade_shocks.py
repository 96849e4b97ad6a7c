import numpy as np
import pandas as pd
import pytest

from empirics import DataError, DataWarning, balassa_index, long_difference_regression, trade_shocks

EFFECT = -0.3


def generated(seed, industries=60, relevance=1.0):
    """Demand raises both imports and markups; the partner's imports move with supply alone."""
    random = np.random.default_rng(seed)
    supply, demand, common = random.random((3, industries))
    shocks = pd.DataFrame({"shock": relevance * supply + demand / 2, "instrument": supply})
    firms = pd.DataFrame({"industry": np.repeat(range(industries), 8), "year": 2000, "markup": 1.0})
    change = (EFFECT * shocks.shock + 0.4 * demand + 0.2 * common).repeat(8).to_numpy()
    later = firms.assign(year=2008, markup=np.exp(change + random.normal(0, 0.05, len(firms))))
    return pd.concat([firms, later]).reset_index(names="firm"), shocks


def regressed(*data):
    options = {"outcome": "markup", "shock": "shock", "instrument": "instrument"}
    return long_difference_regression(*data, start=2000, end=2008, **options).xs(
        "shock", level="term"
    )


def test_iv_intervals_cover_the_effect_and_ols_intervals_do_not():
    tables = [regressed(*generated(seed)) for seed in range(200)]
    covered = sum((table.low < EFFECT) & (table.high > EFFECT) for table in tables)
    assert 180 <= covered["IV"] <= 198  # Where 95% coverage lands 99.8% of the time.
    assert covered["OLS"] < 60
    assert np.mean([table.estimate["IV"] for table in tables]) == pytest.approx(EFFECT, abs=0.015)


def test_a_weak_instrument_is_flagged():
    with pytest.warns(DataWarning, match="instrument is weak"):
        regressed(*generated(1, relevance=0))


def test_a_control_named_constant_is_used_and_firms_can_be_clusters():
    panel, shocks = generated(1)
    panel["constant"] = panel.firm % 7
    options = {"outcome": "markup", "shock": "shock", "start": 2000, "end": 2008}
    table = long_difference_regression(
        panel, shocks, controls=["constant"], cluster="firm", **options
    ).loc["OLS"]
    later = panel[panel.year == 2008]
    right = np.column_stack([later.constant, np.ones(480), shocks.shock[later.industry]])
    inverse = np.linalg.pinv(right)
    slopes = inverse @ np.log(later.markup)
    robust = np.sqrt(inverse**2 @ (np.log(later.markup) - right @ slopes) ** 2 * 480 / 477)
    assert table.index.tolist() == ["constant", "_constant", "shock"]
    assert table.estimate.tolist() == pytest.approx(slopes)
    assert table.standard_error.tolist() == pytest.approx(robust)
    with pytest.raises(DataError, match="is the shock"):
        long_difference_regression(panel, shocks, controls=["shock"], **options)


def test_shocks_are_winsorized_as_the_paper_says():
    trade = pd.DataFrame(
        {
            "industry": ["plain", "high ratio", "fast"] * 2,
            "year": [2000] * 3 + [2008] * 3,
            "domestic_sales": 10,
            "imports": [2, 30, 1, 3, 45, 9],
            "partner_imports": [1, 1, 1, 2, 0.5, 1],
        }
    )
    shocks = trade_shocks(trade, 2000, 2008)
    assert shocks.import_shock.to_dict() == pytest.approx(
        {"plain": 0.1, "high ratio": 0.5, "fast": 0.25}
    )
    assert shocks.import_instrument.to_dict() == pytest.approx(
        {"plain": 0.2, "high ratio": -0.5, "fast": 0}
    )


def test_balassas_index_compares_export_shares():
    assert balassa_index(pd.Series([30, 10]), pd.Series([500, 500])).tolist() == [1.5, 0.5]
