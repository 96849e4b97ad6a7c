import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
from empirics import estimate_markups

CLEAN = "firm,year,sales\n01,1983,1.5\n1,1983,4.5\n01,1984,7.5\n1,1984,2.5\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and capitals": ("Firms\n\n" + CLEAN.upper() + "\n,,\n").encode(),
    "years as floats": CLEAN.replace("83,", "83.0,").replace("84,", "84.0,").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tradeladder, form):
    Path("firms.csv").write_bytes(SAVED[form])
    moments = tradeladder("moments", "firms.csv", "--draws", 5, "--json").json["moments"]
    assert [moments[n] for n in ("leader_turnover", "leader_size", "hhi")] == [1, 0.75, 0.625]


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


def test_markup_estimation_recovers_known_elasticities():
    random, size = np.random.default_rng(1), 1500
    productivity, price, labor, capital = random.normal(0, 0.3, (4, size))
    years = []
    for year in range(6):
        labor, capital = (
            0.7 * x + 0.2 * productivity + random.normal(0, 0.3, size) for x in (labor, capital)
        )
        productivity, price = (0.7 * x + random.normal(0, 0.2, size) for x in (productivity, price))
        rest = 0.3 * labor + 0.1 * capital + productivity
        materials = (rest - price) / 0.4
        logs = {
            "sales": rest + 0.6 * materials + random.normal(0, 0.05, size),
            "materials": materials,
            "employment": labor,
            "capital": capital,
            "price": price,
        }
        years.append(np.exp(pd.DataFrame(logs)).assign(firm=range(size), year=year))
    found = estimate_markups(pd.concat(years, ignore_index=True), shifters=["price"], draws=30)
    table = found.industries.reset_index().set_index("term")
    for term, truth in {"materials": 0.6, "labor": 0.3, "capital": 0.1}.items():
        assert abs(table.estimate[term] - truth) < 3 * table.standard_error[term] < 0.05


def test_patent_shares_fall_into_equal_bins(tradeladder):
    Path("patents.csv").write_text("sector,home,foreign\na,0,9\nb,5,5\nc,9,0\nd,50,51\n")
    shares = tradeladder("patent-gaps", "patents.csv", "--json").json["shares"]
    assert {gap: share for gap, share in shares.items() if share} == {
        "-16": 0.25,
        "0": 0.5,
        "16": 0.25,
    }
