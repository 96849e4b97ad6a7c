from functools import cache

import numpy as np
import pandas as pd
import pytest

from abm import panel_moments, simulate_transition
from analytic import InputError, Markups, TradePolicy, TwoSector, solve_transition
from scenarios import fan_chart
from tradeladder.core.storage import load_dataset

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
SMALL = Markups(max_gap=6, trade_cost=1.45, fringe_catch_up=1)
CASES = {
    "markups": (SMALL, {"trade_cost": 1.2}, {}),
    "announced": (SMALL, {"entrant_cost": 10}, {"announced": 2.5, "start": {"gap": 0}}),
    "two_sector": (TwoSector(), {"trade_cost": 1.05, "labor_ratio": 2.5}, {}),
    "trade_policy": (TradePolicy(), {"subsidy": 0.5, "tariff": 0.12}, {}),
}


@cache
def solved(case):
    parameters, to, options = CASES[case]
    return solve_transition(parameters, to, **options)


@cache
def simulated(case, engine="numba"):
    lines = 1_000 if engine == "numba" else 50
    return simulate_transition(solved(case), lines=lines, years=8, replications=20, engine=engine)


@pytest.mark.parametrize("engine", ["numba", "simpy"])
@pytest.mark.parametrize("case", CASES)
def test_a_simulated_transition_passes_validation(case, engine):
    verdict = simulated(case, engine).validate()
    assert verdict, verdict
    assert np.isfinite(verdict.table.z["effect_on_leader_turnover"])


@pytest.mark.parametrize("case", CASES)
def test_the_exact_path_is_the_solvers_and_lines_follow_it_year_by_year(case):
    dataset, transition = simulated(case).to_xarray(), solved(case)
    for series, path in (("policy", transition), ("baseline", transition.baseline)):
        for name in ("import_share", "rd_share"):
            exact = dataset.exact_path.sel(measure=name, series=series).values
            assert exact == pytest.approx([path.moments_at(t)[name] for t in range(1, 9)], abs=2e-4)
    flows = dataset.sel(measure=["growth", "entry_rate", "leader_turnover", "import_share"])
    assert (abs(flows.path - flows.exact_path) < 4.5 * flows.path_standard_error + 3 / 20_000).all()


@pytest.mark.parametrize(("engine", "lines"), [("numba", 200_000), ("simpy", 500)])
def test_a_jump_late_in_a_year_passes_validation(engine, lines):
    path = solve_transition(Markups(max_gap=8), {"leader_catch_up": 3}, announced=0.9)
    run = simulate_transition(path, lines=lines, years=2, engine=engine)
    assert run.validate()
    exact = run.to_xarray().exact_path.sel(measure="hhi", series="policy", year=1)
    assert exact.item() == pytest.approx(path.moments_at(1)["hhi"], abs=2e-4)


def test_shared_random_numbers_tighten_effects():
    errors = simulated("markups").to_pandas().standard_error
    for name in ("entry_rate", "leader_turnover", "job_creation"):
        independent = np.hypot(errors[name], errors[f"baseline_{name}"])
        assert errors[f"effect_on_{name}"] < independent / 2


def test_the_first_year_holds_the_jobs_that_move_on_impact():
    transition = solved("markups")
    before, after = (
        path.distribution_at(year) @ path.table_at(year).employment
        for path, year in ((transition.baseline, 0), (transition, 1))
    )
    first = simulated("markups").to_xarray().exact_path.sel(series="policy", year=1)
    net = first.sel(measure="job_creation") - first.sel(measure="job_destruction")
    assert net.item() == pytest.approx(2 * (after - before) / (after + before), rel=1e-3)


@pytest.mark.parametrize("engine", ["numba", "simpy"])
def test_no_change_has_no_effect(engine):
    run = simulate_transition(solved("markups").baseline, lines=200, years=3, engine=engine)
    assert not run.to_pandas().simulated.filter(like="effect_on_").any()


def test_threads_do_not_change_a_run_and_seeds_do():
    def run(**options):
        return simulate_transition(solved("markups"), lines=300, years=2, **options).to_xarray()

    assert run(threads=1).identical(run(threads=3))
    assert not run(seed=2).path.equals(run().path)


def test_a_run_round_trips(tmp_path):
    simulated("trade_policy").save(tmp_path / "run.nc")
    assert load_dataset(tmp_path / "run.nc").identical(simulated("trade_policy").to_xarray())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": 1, "years": 2.5}, "2 mistakes"),
        ({"engine": "simpi"}, "did you mean 'simpy'"),
        ({"engine": "simpy", "lines": 10**8}, "over the simpy engine's limit"),
        ({"replications": 10_000, "years": 100}, "replications times years"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate_transition(solved("markups"), **options)


def test_only_a_transition_with_fixed_steps_is_simulated():
    with pytest.raises(InputError, match="pass a solved transition"):
        simulate_transition(SMALL)
    with pytest.raises(InputError, match="fixed after date 0"):
        simulate_transition(solve_transition(SMALL, {"step_size": 0.09}, announced=2), years=3)
    there_and_back = {0.25: {"step_size": 0.09}, 0.75: {"step_size": SMALL.step_size}}
    with pytest.raises(InputError, match="fixed after date 0"):
        simulate_transition(solve_transition(SMALL, there_and_back), years=3)


def test_a_fan_chart_draws_the_spread_around_the_solved_path():
    run = simulated("markups")
    [axes] = fan_chart(run, ["entry_rate"], "effect").axes
    one = run.to_xarray().sel(measure="entry_rate", series="effect")
    assert axes.get_ylabel().replace("\n", " ") == "Entry rate, effect of the change (% a year)"
    assert np.array_equal(axes.lines[0].get_ydata(), one.exact_path)
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(one.path_by_replication.quantile(0.95, "replication").max())
    with pytest.raises(InputError, match="did you mean 'growth'"):
        fan_chart(run, ["groth"])
    with pytest.raises(InputError, match="10 replications"):
        fan_chart(simulate_transition(solved("markups"), lines=100, years=1))


@pytest.mark.parametrize(
    ("case", "engine"), [("markups", "simpy"), ("announced", "numba"), ("trade_policy", "numba")]
)
def test_the_panel_and_the_event_log_hold_the_lines_behind_the_moments(case, engine, tmp_path):
    run = simulate_transition(solved(case), lines=60, years=4, replications=2, engine=engine)
    panel, events = run.write_panel(tmp_path / "panel.parquet").to_pandas(), run.events()
    pd.testing.assert_frame_equal(run.write_events(tmp_path / "log.parquet").to_pandas(), events)
    assert len(panel) == run.records("panel").rows == 2 * 2 * 120 * 5
    for series, prefix in (("policy", ""), ("baseline", "baseline_")):
        measured = panel_moments(panel[(panel.series == series) & (panel.year > 0)])
        exporters = run.moments[f"{prefix}exporter_share"]["simulated"]
        assert measured["exporter_share"] == pytest.approx(exporters)
        entries = events.query("series == @series and event == 'home_entrant'")
        assert len(entries) / 480 == pytest.approx(run.moments[f"{prefix}entry_rate"]["simulated"])
    before = panel[panel.year == 0].set_index(["series", "firm"])
    pd.testing.assert_frame_equal(before.loc["policy"], before.loc["baseline"])
