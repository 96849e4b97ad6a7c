import numpy as np
import pytest
from scipy import optimize

from analytic import InputError, Markups, ModelWarning
from analytic.ladders.chain import generator, long_run_lines
from analytic.models.markups.planner import misallocation, plan
from tradeladder.core.storage import load_dataset, save_dataset

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
SMALL = Markups(max_gap=3)


def _line_output(parameters, ladder, labor):
    """The CES aggregate of what each seller's labor makes, over the leaders' mean productivity."""
    eta, weight, step = parameters.elasticity, parameters.leader_weight, 1 + parameters.step_size
    home, foreign = ladder.states["home_lead"], ladder.states["foreign_lead"]
    productivity = np.column_stack([step**home, step ** (0 * home), step**foreign])
    made = productivity * labor / [1, 1, parameters.trade_cost]
    weights = np.array([weight, 1 - 2 * weight, weight]) ** (1 / eta)
    return (made ** (1 - 1 / eta) @ weights) ** (eta / (eta - 1)) / step ** ((home + foreign) / 2)


def _welfare_terms(result, rates):
    """Log output, the lasting gain from innovation and R&D spending by state, for Home."""
    parameters, ladder = result.market.parameters, result.market.ladder
    labor = misallocation(result.market).labor.sel(allocation="planner").to_numpy()
    gain = ladder.log_step / parameters.discount_rate * rates[:, ladder.country == 0].sum(axis=1)
    incumbent, entrant = (rates[:, ladder.event(f"home_{k}")] for k in ("incumbent", "entrant"))
    cost = parameters.incumbent_cost * incumbent**2 + parameters.entrant_cost * entrant**2
    return np.log(_line_output(parameters, ladder, labor)), gain, cost


def test_misallocation_matches_an_independent_solve(markups_economy):
    lost, closed = misallocation(markups_economy), misallocation(Markups(trade_cost=1e6))
    assert lost.misallocation == pytest.approx(0.0531, abs=5e-5)
    assert closed.misallocation == pytest.approx(0.0632, abs=5e-5)
    assert lost.tfp_loss.max() == pytest.approx(0.084, abs=5e-4)
    assert lost.tfp_loss.min() >= 0


def test_losses_follow_from_the_production_function(markups_economy):
    economy, lost = markups_economy, misallocation(markups_economy)
    labor = lost.labor.to_numpy()
    market, best = (_line_output(economy.parameters, economy.ladder, one) for one in labor)
    assert labor.sum(axis=2) @ economy.distribution == pytest.approx([1, 1])
    assert lost.tfp_loss.to_numpy() == pytest.approx(1 - market / labor[0].sum(axis=1) / best)
    ratio = np.exp(economy.distribution @ np.log(market / best))
    assert 1 - lost.misallocation.item() == pytest.approx(ratio)
    assert ((1 - lost.within_lines) * (1 - lost.across_lines)).item() == pytest.approx(ratio)


def test_optimal_research_matches_an_independent_solve_and_warns_of_the_cap(markups_economy):
    with pytest.warns(ModelWarning, match="18.7% of lines sit at max_gap"):
        moments = plan(markups_economy).moments
    assert moments["growth_as_printed"] == pytest.approx(0.0632, abs=5e-5)
    assert moments["rd_share"] == pytest.approx(0.585, abs=5e-4)
    assert moments["entry_rate"] == pytest.approx(0.0358, abs=5e-5)


@pytest.mark.parametrize("dynamic", [False, True])
def test_no_other_policy_is_better_nearby(dynamic):
    """The objective is computed directly: in the steady state, or along the path from it."""
    result = plan(SMALL, dynamic=dynamic)
    ladder, rho = result.market.ladder, SMALL.discount_rate
    mirror = ladder.states["foreign_lead"] * (SMALL.max_gap + 1) + ladder.states["home_lead"]

    def objective(change):
        rates = result.rates.copy()
        rates[:, ladder.event("home_incumbent")] *= 1 + change
        rates[:, ladder.event("foreign_incumbent")] *= 1 + change[mirror]
        matrix = generator(ladder, rates)
        if dynamic:  # To first order, only the discounted mean distribution matters.
            resolvent = rho * np.eye(ladder.size) - matrix.toarray().T
            mass = np.linalg.solve(resolvent, rho * result.distribution)
        else:
            mass = long_run_lines(ladder, rates)
        output, gain, cost = _welfare_terms(result, rates)
        return mass @ (output + gain) + np.log(1 - mass @ cost)

    none = np.zeros(ladder.size)
    assert np.abs(optimize.approx_fprime(none, objective, 1e-7)).max() < 1e-6
    assert objective(none) > max(objective(none + 0.05), objective(none - 0.05))


def test_a_plan_round_trips(tmp_path):
    dataset = plan(SMALL).to_xarray()
    save_dataset(dataset, tmp_path / "plan.nc")
    assert load_dataset(tmp_path / "plan.nc").identical(dataset)


def test_what_the_planner_does_not_cover_is_refused():
    with pytest.raises(InputError, match="no fixed cost of exporting"):
        plan(Markups(export_cost=0.01))
    with pytest.raises(InputError, match="applies to the markups model"):
        misallocation("markups")
