import numpy as np
import pytest
from scipy import stats

from abm.runs.estimates import BlockSums, blocks_of
from analytic import Markups, TradePolicy
from analytic.moments.exact import expected_moments, expected_statistics
from analytic.moments.rate_paths import constant_path
from analytic.moments.statistics import moments_over_years

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


@pytest.mark.parametrize("seed", range(10))
def test_blocks_hold_every_line_of_every_replication_once(seed):
    lines, replications, wanted = np.random.default_rng(seed).integers(1, [400, 12, 300]).tolist()
    blocks = blocks_of(lines, replications, wanted)
    assert all(block.lines for block in blocks)
    held = [(block.replication, line) for block in blocks for line in block.lines]
    assert held == [(one, line) for one in range(replications) for line in range(lines)]


@pytest.mark.parametrize("shape", [(6,), (6, 6), (12, 3)])
def test_the_jackknife_of_a_mean_is_its_usual_standard_error(shape):
    means = np.random.default_rng(1).lognormal(size=shape)
    sums = BlockSums({"x": 5 * means}, np.full(len(means), 5.0), 2)
    pooled, errors = sums.estimate(dict)
    assert pooled["x"] == pytest.approx(means.mean(axis=0))
    assert errors["x"] == pytest.approx(stats.sem(means))
    halves = np.array([half.mean(axis=0) for half in np.split(means, 2)])
    assert sums.by_replication(dict)["x"] == pytest.approx(halves)


@pytest.mark.parametrize("model", [Markups(max_gap=3, fringe_catch_up=0.5), TradePolicy()])
def test_the_mean_year_at_fixed_rates_is_the_mean_of_the_years(model):
    table = model.solve().table
    start = np.random.default_rng(2).dirichlet(np.ones(table.ladder.size))
    levels = np.linspace(1, 2, len(start))
    by_date = expected_statistics(constant_path(table, start, levels, 3))
    year_by_year = moments_over_years(table, by_date)
    for name, value in expected_moments(table, start, levels, 3).items():
        assert value == pytest.approx(year_by_year[name], rel=1e-9, abs=1e-12), name
