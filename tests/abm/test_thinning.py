from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm.engines import kernels
from abm.engines.paired import PairedEngine
from abm.engines.steady import Block
from abm.engines.thinning import _thin, thinned_histories
from abm.panels.firm_rows import Past
from abm.runs.paired_runs import PathsPlan
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic import Markups
from analytic.ladders.chain import generator
from analytic.moments.exact import expected_statistics
from analytic.moments.rate_paths import RatePath
from analytic.moments.statistics import moments_over_years

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
YEARS = 4


@pytest.fixture(scope="module")
def economy():
    return Markups(max_gap=4, fringe_catch_up=0.5).solve()


def rate_path(economy, entry=None, times=(0, YEARS)):
    """The economy's own rates, but for Home's entry, which is the same in every state."""
    rates = np.array([economy.table.rates] * len(times))
    if entry is not None:
        rates[..., economy.ladder.event("home_entrant")] = np.array(entry)[:, None]
    tables, levels = [economy.table] * (YEARS + 1), np.ones(economy.ladder.size)
    return RatePath(np.array(times, float), rates, tables, economy.distribution, levels)


def paired_dataset(economy, pair, settings):
    engine = PairedEngine(pair, settings["engine"], settings["seed"])
    pasts = [Past(economy.table, None)] * 2
    plan = PathsPlan(economy.parameters, settings, engine, economy.distribution, pasts)
    return carry_out(plan, Request(threads=1)).to_xarray()


def ramp_then_drop(economy):
    return rate_path(economy, [0, 0.5, 0.1, 0.1], [0, 2.5, 2.5, YEARS])


ENTRIES = np.array([0.1, 0.3, 0.225 + 0.05, 0.1])  # The area under that rate in each year.


def test_exact_flows_under_changing_rates_match_the_closed_form(economy):
    expected = expected_statistics(ramp_then_drop(economy))
    assert expected["entries"] == pytest.approx(ENTRIES, abs=1e-12)
    assert expected["leader_turnover"] == pytest.approx(1 - np.exp(-ENTRIES), abs=1e-12)


def test_exact_stocks_match_an_ode_solver(economy):
    one = rate_path(economy, [0.05, 0.15])

    def slope(time, mass):
        rates = one.rates[0] + time / YEARS * (one.rates[1] - one.rates[0])
        return mass @ generator(economy.ladder, rates)

    last = solve_ivp(slope, (0, YEARS), one.start, rtol=1e-10, atol=1e-12).y[:, -1]
    share = last @ economy.table.quantities["import_share"]
    assert expected_statistics(one)["import_share"][-1] == pytest.approx(share, abs=2e-6)


@pytest.mark.parametrize(
    ("times", "entry"),
    [
        ([0, 0.9, 0.9, YEARS], [0.05, 0.05, 3, 3]),
        ([0, 0.1, 0.1, 0.35, 0.35, 0.97, 0.97, YEARS], [0, 0, 4, 4, 0.1, 0.1, 6, 6]),
        ([0, 0.9, 0.91, YEARS], [0.05, 0.05, 3, 3]),
        ([0, 0.45, 0.5, 0.55, YEARS], [0, 0, 20, 0, 0]),
        ([0, 1, YEARS], [12, 0, 0]),
    ],
    ids=["jump", "three jumps", "steep", "spike", "fast ramp"],
)
def test_the_exact_path_follows_rates_that_change_within_a_year(economy, times, entry):
    one = rate_path(economy, entry, times)
    matrices = [generator(economy.ladder, rates).toarray() for rates in one.rates]

    def slope(time, mass, knot):
        along = (time - times[knot]) / (times[knot + 1] - times[knot])
        return mass @ (matrices[knot] + along * (matrices[knot + 1] - matrices[knot]))

    mass, cuts = one.start, np.minimum(times, 1)
    for knot in np.flatnonzero(np.diff(cuts)):
        span = cuts[knot : knot + 2]
        mass = solve_ivp(slope, span, mass, args=[knot], rtol=1e-10, atol=1e-12).y[:, -1]
    share = mass @ economy.table.quantities["import_share"]
    assert expected_statistics(one)["import_share"][1] == pytest.approx(share, abs=2e-6)


def test_constant_rates_give_the_balanced_growth_path(economy):
    expected = expected_statistics(rate_path(economy))
    moments = moments_over_years(economy.table, expected)
    for name, value in moments.items():
        assert value == pytest.approx(economy.moments[name], abs=1e-8), name


@pytest.mark.parametrize(("engine", "lines"), [("numba", 40_000), ("simpy", 2_000)])
def test_engines_follow_a_ramp_and_a_jump(economy, engine, lines):
    settings = {"lines": lines, "years": YEARS, "seed": 1, "replications": 1, "engine": engine}
    pair = [ramp_then_drop(economy), rate_path(economy)]
    dataset = paired_dataset(economy, pair, settings)
    entry = dataset.sel(measure="entry_rate", series="policy")
    assert (abs(entry.path - ENTRIES) < 4 * np.sqrt(ENTRIES / lines)).all()
    assert Run(dataset.drop_vars("simulated_lines")).validate()
    assert not Run(dataset).validate()  # The lines have left the invariant distribution.


def test_standard_errors_of_effects_cover_the_truth(economy):
    pair = [rate_path(economy, [0.2, 0.1]), rate_path(economy)]
    settings = {"lines": 200, "years": YEARS, "seed": 1, "replications": 400, "engine": "numba"}
    dataset = paired_dataset(economy, pair, settings)
    effect = dataset.sel(measure="leader_turnover", series="effect")
    extra = (
        np.diff(0.2 * np.arange(5) - 0.0125 * np.arange(5) ** 2),
        economy.moments["entry_rate"],
    )
    assert effect.exact_path.values == pytest.approx(
        np.exp(-extra[1]) - np.exp(-extra[0]), abs=2e-3
    )
    scores = (effect.path_by_replication - effect.exact_path) / (20 * effect.path_standard_error)
    assert 0.93 < (abs(scores) < 1.96).mean() < 0.97


def test_a_line_does_not_depend_on_its_block_or_on_running_out_of_draws(economy, monkeypatch):
    one = ramp_then_drop(economy)
    bounds = one.rates.max(axis=(0, 1))
    [whole] = thinned_histories([one], bounds, 3, Block(0, range(50)))
    draw, widths = kernels.uniforms_by_date, []

    def short_at_first(key, first, lines, width):
        widths.append(width)
        return draw(key, first, lines, 7 if len(widths) == 1 else width)

    monkeypatch.setattr(kernels, "uniforms_by_date", short_at_first)
    [part] = thinned_histories([one], bounds, 3, Block(0, range(20, 50)))
    assert len(widths) == 2
    assert np.array_equal(part.time, whole.time[whole.line >= 20])
    assert np.array_equal(part.outcome, whole.outcome[whole.line >= 20])


@pytest.mark.parametrize("edge", [2.0**-53, 1 - 2.0**-53])
def test_edge_draws_stay_in_bounds(economy, edge):
    one = rate_path(economy)
    one = replace(one, rates=np.ones_like(one.rates))
    ladder, draws = economy.ladder, np.array([[edge, *[0.5, edge, edge] * 60]])
    edges, cumulative = np.arange(len(ladder.names) + 1.0), np.linspace(0.1, 1, ladder.size)
    enough, _, _, _, outcome = getattr(_thin, "py_func", _thin)(
        draws, cumulative, edges, one.times, one.rates, ladder.probability, ladder.target, YEARS
    )
    assert enough
    assert set(outcome % len(ladder.names)) == {0 if edge < 0.5 else len(ladder.names) - 1}
