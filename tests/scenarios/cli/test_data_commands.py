import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm

CLEAN = "firm,year,sales\n01,1983,1.5\n1,1983,4.5\n01,1984,7.5\n1,1984,2.5\n"


def test_unsorted_rows_logs_and_gaps(tradeladder):
    rows = [("a", 1985, 1), ("b", 1983, 1), ("a", 1983, 3), ("b", 1985, 3), ("b", 1984, 3)]
    Path("firms.csv").write_text("id,t,y\n" + "\n".join(f"{f},{t},{np.log(y)}" for f, t, y in rows))
    options = ("--firm", "id", "--year", "t", "--sales", "y", "--log", "y", "--json")
    moments = tradeladder("moments", "firms.csv", *options).json["moments"]
    assert moments["entry_rate"] == moments["exit_rate"] == 0
    assert moments["leader_size"] == pytest.approx((0.75 + 1 + 0.75) / 3)


@pytest.mark.parametrize("row", ["1,1984,3.5", "2,1984,many"])
def test_duplicates_and_text_are_reported_with_their_rows(tradeladder, row):
    Path("firms.csv").write_text(CLEAN + row)
    result = tradeladder("moments", "firms.csv")
    assert result.status == 2
    assert "6" in result.err


@pytest.mark.parametrize("name", ["panel.csv", "panel.dta", "panel.parquet"])
def test_an_exported_panel_gives_the_runs_moments(tradeladder, markups_economy, name):
    tradeladder(
        "run", "--lines", 300, "--years", 8, "--panel", "csv", "--panel", "stata", "--out", "run"
    )
    result = tradeladder(
        "moments", f"run/{name}", "--industry", "line", "--draws", 20, "--json"
    ).json
    assert result["moments"] == pytest.approx(
        abm.panel_moments(abm.simulate(markups_economy, 300, 8).panel())
    )
    targets = tomllib.loads((Path(result["out"]) / "targets.toml").read_text())["targets"]
    assert set(targets) <= set(markups_economy.moments)


def test_iv_recovers_an_effect_that_ols_misses(tradeladder):
    random, industries = np.random.default_rng(1), np.arange(150)
    abroad, demand = random.random((2, 150))
    base = pd.DataFrame(
        {
            "industry": industries,
            "year": 2000,
            "domestic_sales": 2.0,
            "imports": 1.0,
            "partner_imports": 1.0,
        }
    )
    later = base.assign(year=2008, imports=1 + abroad + demand, partner_imports=1 + abroad)
    pd.concat([base, later]).to_csv("trade.csv", index=False)
    firms = pd.DataFrame(
        {"firm": range(1500), "industry": industries.repeat(10), "year": 2000, "markup": 1.0}
    )
    change = (-0.3 * (abroad + demand) / 2 + 0.3 * demand).repeat(10) + random.normal(0, 0.05, 1500)
    pd.concat([firms, firms.assign(year=2008, markup=np.exp(change))]).to_csv(
        "firms.csv", index=False
    )
    options = (
        "--outcome",
        "markup",
        "--start",
        2000,
        "--end",
        2008,
        "--instrument",
        "import_instrument",
    )
    rows = tradeladder("regress", "firms.csv", "trade.csv", *options, "--json").json["estimates"]
    ols, iv = (row for row in rows if row["term"] == "import_shock")
    assert iv["low"] < -0.3 < iv["high"] < ols["low"]
    by_firm = tradeladder(
        "regress", "firms.csv", "trade.csv", *options, "--cluster", "firm", "--json"
    )
    assert by_firm.json["estimates"][0]["clusters"] == 1500


def test_dropped_rows_show_in_the_terminal_and_on_the_page(tradeladder):
    Path("firms.csv").write_text(CLEAN + "2,1984,n/a")
    warning = "dropped 1 row(s), no sales: 6"
    assert warning in tradeladder("moments", "firms.csv", "--out", "out").err
    assert warning in Path("out/report.html").read_text()


def test_the_shocks_command(tradeladder):
    Path("trade.csv").write_text(
        "industry,year,domestic_sales,exports,world_exports\n"
        "01,2000,100,30,500\n02,2000,100,10,500\n01,2008,1,45,1\n02,2008,1,5,1\n"
    )
    done = tradeladder("shocks", "trade.csv", "--start", 2000, "--end", 2008, "--json")
    assert done.json["shocks"]["01"] == pytest.approx({"export_shock": 0.15, "rca": 1.5})


def test_a_firms_or_an_industrys_name_stays_text(tradeladder):
    random, names = np.random.default_rng(1), [f"=HYPERLINK({n})" for n in range(12)]
    panel = pd.MultiIndex.from_product([names, range(8)], names=["firm", "year"]).to_frame()
    panel[["sales", "materials", "employment", "capital"]] = random.lognormal(size=(96, 4))
    panel.assign(industry="<b>R&D_1</b>").to_csv("firms.csv", index=False)
    tradeladder("markups", "firms.csv", "--industry", "industry", "--draws", 2, "--out", "out")
    assert "\n'=HYPERLINK(0)," in Path("out/firms.csv").read_text()
    assert "&lt;b&gt;R&amp;D_1" in Path("out/report.html").read_text()
    assert r"R\&D\_1" in Path("out/estimates.tex").read_text()


def test_patent_shares_fall_into_equal_bins(tradeladder):
    Path("patents.csv").write_text("sector,home,foreign\na,0,9\nb,5,5\nc,9,0\nd,50,51\n")
    shares = tradeladder("patent-gaps", "patents.csv", "--json").json["shares"]
    assert {gap: share for gap, share in shares.items() if share} == {
        "-16": 0.25,
        "0": 0.5,
        "16": 0.25,
    }
