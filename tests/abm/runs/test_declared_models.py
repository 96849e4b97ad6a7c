"""Engines, panels and validation serve any declared model, with no code of its own."""

from functools import cache

import numpy as np
import pytest

import abm
import tradeladder as tl
from analytic.models.markups_tariffs import MarkupsTariffs
from scenarios.examples.akcigit_ates import AkcigitAtes
from scenarios.examples.liu_mian_sufi import LiuMianSufi

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


class Scaled(tl.LadderModel):
    """Flows grow with a firm's own productivity, and Home taxes imports."""

    model_name = "scaled"
    scaled = True
    discount_rate: float = tl.parameter(0.08, "ρ", "per year", gt=0)
    tariff: float = tl.parameter(0.3, "t", "on Home's imports", ge=0)

    def ladder(self):
        gap = np.arange(-3, 4)
        up, down = np.minimum(gap + 1, 3) + 3, np.maximum(gap - 1, -3) + 3
        events = [
            tl.Event("home_incumbent", up, "home", False, 1, 1 * (gap == 3)),
            tl.Event("foreign_incumbent", down, "foreign", False, 1 * (gap == -3), 1),
            tl.Event("home_entrant", up, "home", True, 1, 1 * (gap == 3)),
        ]
        return tl.Ladder({"gap": gap}, events, 0.05)

    def sales(self):
        domestic = 1 + 0.2 * np.outer(self.states["gap"], [1, -1])
        return domestic, 0.8 * domestic / np.array([1, 1 + self.tariff]) ** 2

    def flows(self, prices):
        costs = {f"{c}_incumbent": tl.ResearchCost(2.0, 2.0) for c in ("home", "foreign")}
        return tl.Flows(
            profits=0.1 * sum(self.sales()), costs=costs, fixed_rates={"home_entrant": 0.1}
        )

    def outcomes(self, now):
        domestic, exports = self.sales()
        firms = {
            "domestic_sales": domestic,
            "export_sales": exports,
            "duty": exports * [0, self.tariff],
            "domestic_markup": 1 + domestic / 4,
            "export_markup": 1.1,
            "fringe_sales": 0.2,
            "employment": domestic + exports,
        }
        return tl.Outcomes(firms=firms)


CASES = {
    "tariffs": (
        MarkupsTariffs(tariff=0.2, foreign_tariff=0.05, foreign_labor=2, max_gap=3),
        "tariff",
    ),
    "akcigit_ates": (AkcigitAtes(max_gap=3, imitation=0.2), "imitation"),
    "liu_mian_sufi": (LiuMianSufi(max_gap=3), "discount_rate"),
    "scaled": (Scaled(), "tariff"),
}


@cache
def solved(case):
    return CASES[case][0].solve()


@cache
def path(case):
    model, changed = CASES[case]
    return tl.solve_transition(model, {changed: 1.2 * getattr(model, changed)})


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("options", [{}, {"engine": "simpy", "start": {"gap": 1}}])
def test_a_run_is_valid_and_its_panel_has_the_engines_moments(case, options):
    run = abm.simulate(solved(case), 300, 5, threads=1, **options)
    verdict = run.validate()
    assert verdict, verdict.summary()
    assert verdict.table.p_value.notna().sum() >= 4
    engine, panel = run.to_pandas().simulated, abm.panel_moments(run.panel())
    # A panel counts these in its own way: entries once a year, and job flows year by year.
    apart = {"entry_rate", "exit_rate", "job_creation", "job_destruction"}
    shared = [name for name in panel if name in engine and name not in apart]
    assert {"hhi", "leader_size", "top_seller_turnover", "average_markup"} <= set(shared)
    for name in shared:
        assert panel[name] == pytest.approx(engine[name], rel=1e-9, abs=1e-12), name


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("engine", "lines"), [("numba", 3_000), ("simpy", 100)])
def test_a_simulated_transition_is_valid_and_follows_the_solver(case, engine, lines):
    run = abm.simulate_transition(path(case), lines=lines, years=3, engine=engine, threads=1)
    verdict = run.validate()
    assert verdict, verdict.summary()
    exact = run.to_xarray().exact_path.sel(series="policy", year=3)
    for name in ("average_markup", "hhi"):
        assert exact.sel(measure=name) == pytest.approx(path(case).moments_at(3)[name], rel=2e-3)


@pytest.mark.parametrize(("case", "rates"), [("tariffs", (0.05, 0.2)), ("scaled", (0, 0.3))])
def test_a_market_holds_the_duty_on_its_imports(case, rates, tmp_path):
    run = abm.simulate(solved(case), 50, 3, threads=1)
    rows = run.panel().set_index(["country", "line", "year"]).sort_index()
    home, foreign = rows.loc["Home"], rows.loc["Foreign"]
    for own, rival, rate in zip((home, foreign), (foreign, home), rates, strict=True):
        assert np.allclose(own.duty, rate * own.export_sales)
        spending = rival.domestic_sales + rival.fringe_sales + (1 + rate) * own.export_sales
        assert np.allclose(rival.market_size, spending)
    streamed = abm.panel_moments(run.write_panel(tmp_path / "panel.parquet"))
    assert streamed["hhi"] == pytest.approx(run.moments["hhi"]["simulated"])


def test_a_panel_without_duties_has_no_such_column():
    assert "duty" not in abm.simulate(solved("akcigit_ates"), 10, 1, threads=1).panel()


class Bare(Scaled):
    """Nothing is declared of firms' sales or jobs."""

    def outcomes(self, now):
        return tl.Outcomes()


class BareUnscaled(Bare):
    scaled = False


@pytest.mark.parametrize("model", [Bare(), BareUnscaled()], ids=["scaled", "unscaled"])
def test_a_model_without_markets_has_runs_and_a_panel(model):
    run = abm.simulate(model, 300, 5, threads=1)
    assert run.validate()
    assert run.moments["entry_rate"]["exact"] == pytest.approx(0.1)
    yearly_entry = abm.panel_moments(run.panel())["entry_rate"]
    assert yearly_entry == pytest.approx(run.moments["yearly_entry_rate"]["simulated"])
