"""Each kind of target, against the same figure found by another route."""

import numpy as np
import pytest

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
