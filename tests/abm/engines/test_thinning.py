from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from abm.engines import alias_tables as sampling
from abm.engines import kernels
from abm.engines.dated_counts import DatedCounter
from abm.engines.paired import PairedEngine
from abm.engines.steady import Block
from abm.engines.tally import yearly_statistics
from abm.engines.thinning import Thinner
from abm.panels.firm_rows import Past
from abm.runs.paired_runs import PathsPlan
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic import Markups, TradePolicy
from analytic.ladders.chain import generator
from analytic.ladders.uniformization import Step
from analytic.moments.exact import expected_statistics
from analytic.moments.rate_paths import RatePath
from analytic.moments.spans import Span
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


def plain_thinning(path, bounds, seed, line):
    """One line's first state and events, a candidate at a time."""
    draws = iter(kernels.uniforms_by_date(sampling.stream_key(seed, 0), line, 1, 5000)[0])
    ladder, edges = path.ladder, np.append(0, np.cumsum(bounds))
    state = first = np.searchsorted(np.cumsum(path.start), next(draws))
    time, log = 0.0, []
    while (time := time - np.log(next(draws)) / edges[-1]) < path.years:
        height, quantile = next(draws) * edges[-1], next(draws)
        event = np.searchsorted(edges, height, side="right") - 1
        if height - edges[event] < path.rate_at(time, state, event):
            jump = np.searchsorted(np.cumsum(ladder.probability[state, event]), quantile)
            log.append((time, np.ravel_multi_index((state, event, jump), ladder.target.shape)))
            state = ladder.target[state, event, jump]
    return first, log


def uneven_path(model):
    """Rates that jump and tilt, from a start that is not at rest, under two tables in turn."""
    economy = model.solve()
    table, size = economy.table, economy.ladder.size
    other = replace(model.replace(trade_cost=1.05).solve().table, ladder=table.ladder)
    rates = np.array([1, 2, 0.3, 0.6, 1.5])[:, None, None] * table.rates
    times = np.array([0, 1.3, 1.3, 1.31, YEARS])
    tables = [table, other, other, table, other]
    return RatePath(times, rates, tables, np.full(size, 1 / size), np.linspace(1, 2, size))


MODELS = [Markups(max_gap=4), TradePolicy(max_gap=6)]


@pytest.mark.parametrize("model", MODELS, ids=["markups", "trade_policy"])
def test_lanes_draw_what_plain_thinning_draws_in_any_block_and_with_little_room(model):
    one = uneven_path(model)
    paths = [one, replace(one, times=np.array([0.0, YEARS]), rates=one.rates[[2, 1]])]
    bounds = one.rates.max(axis=(0, 1))
    thinner = Thinner(paths, bounds)
    thinner._events_per_line = 0
    for path, found in zip(paths, thinner.interleaved(3, Block(0, range(20, 170))), strict=True):
        assert len(found.line) > kernels.CANDIDATE_LANES
        for line, start in enumerate(found.start):
            first, log = plain_thinning(path, bounds, 3, 20 + line)
            own = found.line == line
            assert start == first
            assert found.time[own] == pytest.approx([time for time, _ in log], rel=1e-13)
            assert found.outcome[own].tolist() == [outcome for _, outcome in log]


@pytest.mark.parametrize("model", MODELS, ids=["markups", "trade_policy"])
def test_the_compiled_sums_by_date_equal_their_numpy_twin(model):
    path = uneven_path(model)
    [histories] = Thinner([path], path.rates.max(axis=(0, 1))).interleaved(1, Block(0, range(500)))
    sums = DatedCounter(path).sums(histories)
    twin = yearly_statistics(histories.by_line(), path.tables, path.levels)
    last = np.bincount(histories.observe().state[:, -1], minlength=path.ladder.size)
    assert np.array_equal(sums.pop("last_states"), last)
    for prefix in ("", "foreign_") if path.tables[0].scaled else ():
        ends = [twin.pop(f"{prefix}{end}_level").sum() for end in ("first", "last")]
        assert sums.pop(f"{prefix}level")[[0, -1]] == pytest.approx(ends, rel=1e-12)
    assert sums.keys() == twin.keys()
    for name, values in twin.items():
        assert sums[name] == pytest.approx(values.sum(axis=0), rel=1e-11, abs=1e-11), name


def test_a_year_at_rest_is_repeated_only_until_something_changes(economy):
    usual = economy.table.rates
    faster = RatePath(
        np.array([0, 2.5, 2.5, YEARS]),
        np.array([usual, usual, 2 * usual, 2 * usual]),  # This leaves the distribution as it is.
        [economy.table] * (YEARS + 1),
        economy.distribution,
        np.ones(economy.ladder.size),
    )
    entries = expected_statistics(faster)["entries"]
    assert entries == pytest.approx(economy.moments["entry_rate"] * np.array([1, 1, 1.5, 2]))

    firms = replace(economy.table.firms, employment=2 * economy.table.firms.employment)
    tables = [economy.table] * 3 + [replace(economy.table, firms=firms)] * 2
    added = expected_statistics(replace(rate_path(economy), tables=tables))["jobs_added"]
    jobs = economy.distribution @ economy.table.employment
    assert added == pytest.approx([0, 0, jobs, 0], abs=1e-12)


@pytest.mark.parametrize("years", [0.3, 400])
def test_jobs_kept_match_a_dense_matrix_exponential(years):
    economy = Markups(max_gap=9, fringe_catch_up=0.5).solve()
    ladder, jobs, opening = economy.ladder, economy.table.employment, economy.distribution
    rates = economy.table.rates * np.where(ladder.replaces == 0, 1 / years, 1)
    forced = np.zeros(rates.shape)
    forced[::3, ladder.event("foreign_incumbent")] = 1
    steps = [Step(years, rates), Step(0.0, forced, at_once=True), Step(0.5, rates)]
    lives, jump = (generator(ladder, one, ends=0).toarray() for one in (rates, forced))
    moved = expm(years * lives) @ (np.eye(ladder.size) + jump) @ expm(0.5 * lives)
    expected = opening @ (moved * np.minimum.outer(jobs, 1.1 * jobs)).sum(axis=1)
    kept = Span(ladder, steps).jobs_kept(jobs, 1.1 * jobs, opening)
    assert kept == pytest.approx(expected, rel=1e-10)
