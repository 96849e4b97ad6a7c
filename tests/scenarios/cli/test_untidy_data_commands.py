import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from empirics import DataWarning, long_difference_regression
from scenarios.studies.calibration import load_problem

ROWS = [("a", 1, 8), ("a", 2, 8), ("b", 1, 2), ("b", 2, 2), ("c", 2, 6)]
PANEL = pd.DataFrame(ROWS, columns=["firm", "year", "sales"])
YEARS = ("--start", 2000, "--end", 2008)
CODES = ["01.10", "01.20", "10.11", "10.30", "20.00"]
SHOCKS = np.array([0.1, 0.4, 0.2, 0.5, 0.3])


def moments(tradeladder, frame, *options):
    frame.to_csv("firms.csv", index=False)
    return tradeladder("moments", "firms.csv", "--draws", 0, "--json", *options).json["moments"]


def test_columns_that_nobody_asked_for_change_nothing(tradeladder):
    others = {"line": [1, 1, 2, 2, 3], "country": "Foreign", "employment": "250+"}
    assert moments(tradeladder, PANEL.assign(**others)) == moments(tradeladder, PANEL)


def test_a_declared_code_costs_only_what_needs_its_cell(tradeladder):
    found = moments(tradeladder, PANEL.assign(sales=[8, 8, 77, 2, 6]), "--missing", 77)
    assert found["entry_rate"] == pytest.approx(1 / 3)
    assert found["leader_size"] == pytest.approx((1 + 0.5) / 2)


def firms_and_trade():
    """Log sales fall by 0.8 times the shock, exactly."""
    firms = pd.DataFrame({"firm": range(10), "industry": CODES * 2, "year": 2000, "sales": 50.0})
    later = firms.assign(year=2008, sales=50 * np.exp(-0.8 * np.tile(SHOCKS, 2)))
    trade = pd.DataFrame({"industry": CODES, "year": 2000, "domestic_sales": 90.0, "imports": 90.0})
    end = trade.assign(year=2008, domestic_sales=-1, imports=90 * (1 + SHOCKS))
    return pd.concat([firms, later], ignore_index=True), pd.concat([trade, end], ignore_index=True)


def coefficient(tradeladder, firms, *options):
    done = tradeladder(
        "regress", firms, "trade.csv", "--outcome", "sales", *YEARS, *options, "--json"
    )
    row = done.json["estimates"][-1]
    assert row["firms"] == 10
    return row["estimate"]


def test_two_files_differ_in_zeros_names_and_blanks(tradeladder):
    firms, trade = firms_and_trade()
    firms["industry"] = firms.industry.astype(float).where(firms.year == 2000)
    firms.rename(columns={"year": "fyear"}).to_csv("firms.csv")
    trade.assign(exports="secret").to_csv("trade.csv")
    assert coefficient(tradeladder, "firms.csv", "--year", "fyear") == pytest.approx(-0.8)


@pytest.mark.parametrize(
    ("codes", "labels", "in_trade"),
    [
        (range(1, 6), ["5", "4", "3", "2", "1"], "labels"),
        (range(1, 6), list("ABCDE"), "labels"),
        (range(1, 6), list("ABCDE"), "codes"),
        (range(10, 15), list("ABCDE"), "labels"),
        (range(10, 15), list("ABCDE"), "codes"),
    ],
)
def test_labelled_industries_meet_the_trade_file(tradeladder, codes, labels, in_trade):
    firms, trade = firms_and_trade()
    value_labels = {"industry": dict(zip(codes, labels, strict=True))}
    firms.assign(industry=list(codes) * 4).to_stata("firms.dta", value_labels=value_labels)
    trade.assign(industry=list(labels if in_trade == "labels" else codes) * 2).to_csv("trade.csv")
    assert coefficient(tradeladder, "firms.dta") == pytest.approx(-0.8)


def test_the_python_function_matches_codes_and_suspects_logs():
    firms = firms_and_trade()[0]
    firms = firms.assign(industry=firms.industry.astype(float), ln_sales=np.log(firms.sales))
    shocks = pd.DataFrame({"shock": SHOCKS}, CODES)
    options = {"shock": "shock", "start": 2000, "end": 2008}
    with warnings.catch_warnings(action="ignore"):
        table = long_difference_regression(firms, shocks, outcome="sales", **options)
    assert table.estimate["OLS", "shock"] == pytest.approx(-0.8)
    with pytest.warns(DataWarning) as caught:
        long_difference_regression(firms, shocks, outcome="ln_sales", **options)
    assert "--log ln_sales" in str(caught[0].message)


def test_the_markups_page_sets_methods_side_by_side(tradeladder):
    costs = PANEL.assign(
        materials=PANEL.sales / 2, wages=PANEL.sales * 0.3, capital=PANEL.sales * 2
    )
    costs.assign(employment="many").to_csv("firms.csv")
    options = ("--method", "cost_share", "--labor-cost", "wages", "--user-cost", 0.05)
    found = tradeladder("markups", "firms.csv", *options, "--out", "out", "--json").json
    averages = {row["method"]: row["average_markup"] for row in found["methods"]}
    assert averages == pytest.approx({"cost_share": 1 / 0.9, "accounting": 1 / 0.8})
    assert "accounting" in Path("out/report.html").read_text()


def calibration(targets, own=""):
    Path("data.toml").write_text(targets)
    free = "[free]\nstep_size = [0.07, 0.09]\n"
    Path("fit.toml").write_text(f'model = "markups"\ntargets_file = "data.toml"\n{free}{own}')
    return "fit.toml"


@pytest.mark.parametrize(
    ("targets", "own", "blamed"),
    [
        ('[targets]\nhhi = "0.4"', "", "data.toml"),
        ("[targets.hhi]\nvalue = 0.4\nstandard_eror = 1", "[targets.hhi]\nweight = 2", "data.toml"),
        ('[targets]\nhhi = 0.4\n[covariance]\nnames = ["hhi"]\nmatrix = [[1, 2]]', "", "data.toml"),
        ("[targets]\nhhi = 0.4", "[targets.hhi]\nweight = -2", "fit.toml"),
    ],
)
def test_a_mistake_is_blamed_on_the_file_that_holds_it(tradeladder, targets, own, blamed):
    assert f"{blamed}: " in tradeladder("calibrate", calibration(targets, own)).err


def test_targets_in_percent_are_suspected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match=r"data.toml: job_creation = 13.4 .* fractions"):
        load_problem(calibration("[targets]\njob_creation = 13.4"))
