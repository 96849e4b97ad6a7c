"""Each kind of target, against the same figure found by another route."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import abm
from analytic import Experiment, InputError, Markups, TradePolicy, solve_transition
from scenarios import calibrate
from scenarios.studies.calibration import load_problem
from scenarios.studies.calibration.objective import model_moments

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
SMALL = {"max_gap": 5, "leader_catch_up": 1.0}


def fit(targets, model="markups", **rest):
    targets = {name: {"value": 0.1} | target for name, target in targets.items()}
    parameters = SMALL if model == "markups" else {}
    free = {"entrant_cost": [10, 90]}
    return {"model": model, "parameters": parameters, "free": free, "targets": targets} | rest


def measured(*arguments, **rest):
    problem = load_problem(fit(*arguments, **rest))
    return model_moments(problem, problem.start)


def test_means_over_1975_to_1981_and_the_shares_of_1981_are_the_experiments():
    names = ["gdp_growth", "incumbent_rd_share", "entry_rate"]
    targets = {name: {"years": [0, 6]} for name in names}
    targets |= {"ahead": {"gap": [1, 16], "year": 6}, "tied": {"gap": 0, "year": 6}}
    found = measured(targets, "trade_policy", transition={"start": "7,4.5"})
    experiment = Experiment(TradePolicy())
    means, lines = experiment.moments(), experiment.at_change.lines
    expected = [*(means[name] for name in names), lines[17:].sum(), lines[16]]
    assert found == pytest.approx(expected, rel=2e-3)


def test_a_window_counts_each_side_of_a_jump_and_yearly_flows_match_a_simulation():
    change = {"to": {"trade_cost": 1.05}, "announced": 2}
    names = ["import_share", "job_creation"]
    targets = {name: {"years": [1, 4]} for name in names}
    targets |= {"third": {"moment": "job_creation", "year": 3}}
    found = measured(targets, transition=change)
    path = solve_transition(Markups(**SMALL), **change)
    dates = np.arange(1.01, 4, 0.02)
    mean = np.mean([path.moments_at(date)["import_share"] for date in dates])
    assert found[0] == pytest.approx(mean, rel=1e-4)
    run = abm.simulate_transition(path, lines=20_000, years=4, threads=1).to_xarray()
    created = run.path.sel(measure="job_creation", series="policy")
    expected = [created.sel(year=[2, 3, 4]).mean().item(), created.sel(year=3).item()]
    assert found[1:] == pytest.approx(expected, rel=0.05)


def test_shares_by_gap_on_a_balanced_path_recover_a_parameter():
    economy = Markups(**SMALL, entrant_cost=15).solve()
    shares = np.bincount(np.abs(economy.ladder.gap), economy.distribution)
    targets = {
        "tied": {"gap": 0, "value": shares[0], "years": [0, 6]},
        "near": {"gap": [-1, 1], "value": shares[:2].sum()},
    }
    found = calibrate(fit(targets, search={"local": True}))
    assert found.parameters.entrant_cost == pytest.approx(15, rel=1e-4)
    assert found.moment_table().label["near"] == "Share of lines at gap -1 to 1"
    exact, simulated = measured(
        {"a": {"gap": 0}, "b": {"gap": 0, "simulated": True}}, simulation={"years": 2}
    )
    assert 0 < abs(exact - simulated) < 0.006


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"years": [1975, 1981]}, "counted from 0"),
        ({"years": [3, 1]}, r"\[first, last\]"),
        ({"year": 2}, "needs .transition."),
        ({"gap": [2, 1]}, "lowest, highest"),
        ({"gap": 1, "moment": "growth"}, "takes no moment"),
        ({"gap": 6}, "from -5 to 5"),
    ],
)
def test_a_target_that_makes_no_sense_is_named(target, cause):
    with pytest.raises(InputError, match=f"odd.*{cause}"):
        calibrate(fit({"odd": target}))


REGRESSION = """
import numpy as np

def persistence(panel):
    home = panel[panel.country == "Home"].pivot(index="line", columns="year", values="markup")
    return np.polyfit(home.values[:, :-1].ravel(), home.values[:, 1:].ravel(), 1)[0]
"""


def test_indirect_inference_on_a_regression_coefficient(tradeladder):
    Path("mine.py").write_text(REGRESSION)
    persistence = runpy.run_path("mine.py")["persistence"]
    hidden = Markups(**SMALL | {"leader_catch_up": 0.4})
    panel = abm.simulate(hidden, 2000, 5, seed=77, threads=1).panel()
    parts = [persistence(part) for _, part in panel.groupby(panel.line % 20)]
    data = {"value": persistence(panel), "standard_error": np.std(parts, ddof=1) / np.sqrt(20)}
    problem = fit(
        {"slope": data | {"function": "mine.py:persistence"}},
        free={"leader_catch_up": [0.1, 2]},
        simulation={"lines": 2000, "years": 5},
        search={"local": True},
    )
    Path("fit.toml").write_text(tomli_w.dumps(problem))
    command = ("calibrate", "fit.toml", "--threads", 1, "--checkpoint", "work", "--json")
    found = tradeladder(*command).json["estimates"]["leader_catch_up"]
    assert abs(found["estimate"] - 0.4) < 3 * found["standard_error"] < 0.2
    Path("mine.py").write_text(REGRESSION.replace("Home", "Foreign"))
    assert "different job" in tradeladder(*command).err


def test_two_regressions_identify_two_parameters_despite_the_simulations_noise():
    def slopes(panel):
        home = panel[panel.country == "Home"].sort_values(["line", "year"])
        markups = home.markup.to_numpy().reshape(-1, 6)
        return {
            "persistence": np.polyfit(markups[:, :-1].ravel(), markups[:, 1:].ravel(), 1)[0],
            "exports": np.polyfit(home.gap, home.export_sales, 1)[0],
        }

    found = calibrate(
        fit(
            {name: {"function": slopes} for name in ("persistence", "exports")},
            parameters={"max_gap": 6, "leader_catch_up": 0.5, "trade_cost": 1.18},
            free={"leader_catch_up": [0.05, 1.5], "trade_cost": [1.05, 1.5]},
            simulation={"lines": 2000, "years": 5},
            search={"local": True, "polish": 0},
        )
    )
    assert not found.unidentified()


def test_firm_dynamics_and_functions_see_the_panel_that_a_user_would():
    size = {"lines": 400, "years": 6}
    targets = {
        "growth_sd": {"simulated": True},
        "gibrat_slope": {"years": [2, 5], "simulated": True},
        "growth_sd[gap=0,country=Foreign]": {},
        "rows": {"function": len, "years": [2, 3]},
        "markup": {"function": lambda panel: panel[["sales", "markup"]].mean()},
    }
    panel = abm.simulate(Markups(**SMALL), **size, threads=1).panel()

    def dynamics(name, **options):
        return abm.firm_dynamics(panel, statistics=[name], draws=0, **options).moments

    expected = [
        dynamics("growth_sd")["growth_sd"],
        dynamics("gibrat_slope", years=(2, 5))["gibrat_slope"],
        dynamics("growth_sd", by=["gap", "country"])["growth_sd[gap=0, country=Foreign]"],
        2 * 2 * 400,
        panel.markup.mean(),
    ]
    assert measured(targets, simulation=size) == pytest.approx(expected)


def test_a_panels_firm_dynamics_lead_back_to_its_parameter_without_simulating(tradeladder):
    hidden = Markups(**SMALL | {"step_size": 0.06})
    abm.simulate(hidden, 1000, 6, threads=1).write_panel("panel.parquet")
    assert tradeladder("dynamics", "panel.parquet", "--draws", 50, "--out", "data").status == 0
    use = ["growth_sd", "leader_turnover_5"]
    more = {"targets_file": "data/targets.toml", "use": use, "search": {"local": True}}
    found = calibrate(fit({}, free={"step_size": [0.03, 0.15]}, distance="optimal", **more))
    estimate, error = found.estimates().iloc[0, :2]
    assert abs(estimate - 0.06) < 3 * error < 0.01 and not found.problem.is_noisy


def test_a_panel_along_a_transition_has_only_the_lines_that_meet_the_change():
    change = {"to": {"trade_cost": 1.05}}

    def export_share(panel):
        return panel.export_sales.sum() / panel.sales.sum()

    target = {"function": export_share, "year": 2}
    [found] = measured({"share": target}, transition=change, simulation={"lines": 1000})
    path = solve_transition(Markups(**SMALL), **change)
    firms, lines = path.table_at(2).firms, path.distribution_at(2)
    exports, domestic = (lines @ one[:, 0] for one in (firms.export_sales, firms.domestic_sales))
    assert found == pytest.approx(exports / (exports + domestic), rel=0.02)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"function": lambda panel: panel["wage"]}, "odd: .*KeyError: 'wage'.*columns are"),
        ({"function": lambda panel: "a"}, "odd: .*must return a number"),
        ({"function": lambda panel: {"a": 1}}, "odd: .*no number called 'odd'"),
        ({"function": lambda panel: np.nan}, "no value for odd"),
        ({"function": "nowhere.py:f"}, "odd: no such file"),
        ({"function": "slope"}, "odd: function must name a file"),
        ({"moment": "growth_sd[region=a]"}, "growth_sd cannot be measured.*region"),
        ({"moment": "gibrat_slop"}, "did you mean 'gibrat_slope'"),
    ],
)
def test_a_target_that_cannot_be_computed_is_named(target, cause):
    problem = fit({"odd": target}, simulation={"lines": 20, "years": 2}, search={"local": True})
    with pytest.raises(InputError, match=cause):
        calibrate(problem)
