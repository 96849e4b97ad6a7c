"""Owners against closed forms and a plain loop, and their independence of how time is cut."""

import copy

import numpy as np
import pytest
from scipy import special, stats

from abm.engines import firm_counts, steady
from abm.engines.firm_counts import Census
from abm.engines.owners import Owners
from abm.engines.steady import Block, CompiledEngine, Engine
from scenarios.examples.peters import Peters
from tests.models.contested import Contested

X, Z = 0.2078258, 0.0325915  # Peters's rates of expansion and of entry.


@pytest.fixture(scope="module")
def peters():
    return Peters().solve()


@pytest.fixture(scope="module")
def contested():
    """A product's rate of expansion rises steeply with its lead."""
    return Contested(advantage=1.5, expansion_cost=5, foreign_expansion_cost=6).solve()


@pytest.fixture(params=["peters", "contested"])
def economy(request):
    return request.getfixturevalue(request.param)


def engine_of(economy, years, seed=1):
    table = economy.table
    return CompiledEngine(table, economy.distribution, table.unit_levels, years, seed)


def started(economy, lines, years, economies=1):
    histories = engine_of(economy, years).histories(Block(0, range(lines)))
    owners = Owners.at_start(economy.table, histories.start, 1, 0, economy.distribution, economies)
    return histories, owners


def by_economy(owners, values):
    """Sums of a value by firm over each economy's firms."""
    return np.bincount(owners.group // 2, values, owners.economies)


def test_small_economies_have_the_firms_of_ewens_sampling_formula(peters):
    # N lines are a Moran model with θ = N z / x, which has θ (ψ(θ + N) - ψ(θ)) types on average.
    lines, theta = 10, 10 * Z / X
    expected = theta * (special.digamma(theta + lines) - special.digamma(theta))
    histories, owners = started(peters, 5_000 * lines, 10, economies=5_000)
    for date in owners.by_year(histories, peters.table.expansion):
        if date in (0, 10):
            sizes = np.bincount(owners.owner[:, 0], minlength=owners.founded)
            assert stats.ttest_1samp(by_economy(owners, sizes > 0), expected).pvalue > 1e-3


def test_the_start_is_stationary_jointly_with_states(economy):
    """Sizes and ages by the state of a product, from the backward and from the forward method."""
    years, count = 60, 400
    engine, found = engine_of(economy, years), []
    for date, owners in enumerate(
        engine.owners_by_date(0, 40 * count, economy.distribution, count)
    ):
        if date in (0, years):
            firm = owners.owner.max(axis=1)
            size, age = np.bincount(firm)[firm], date - owners.birth[firm]
            gap = economy.ladder.gap[owners.state]
            features = [1 / size, np.log(size), np.exp(-age / 5), np.exp(-age / 25) / size]
            kinds = [gap == 1, gap >= 3, gap != 0]
            found.append(
                [(f * kind).reshape(count, -1).sum(axis=1) for f in features for kind in kinds]
            )
    assert stats.ttest_rel(*found, axis=1).pvalue.min() > 1e-3


def test_the_log_of_winners_and_losers_replays_in_a_plain_loop(economy):
    histories, owners = started(economy, 300, 30)
    ladder, held, founded = economy.ladder, owners.owner.copy(), owners.founded
    events = histories.line, histories.time, histories.outcome
    won, lost = owners.move(*events, economy.table.expansion, record=True)
    for n in np.argsort(histories.time):
        line, k = histories.line[n], histories.event[n]
        place = ladder.replaces[k]
        if place < 0:
            assert won[n] == lost[n] == -1
            continue
        if ladder.expands[k]:
            assert won[n] in held[:, place]
        else:
            assert won[n] == founded and owners.birth[founded] == histories.time[n]
            founded += 1
        assert lost[n] == held[line].max()
        held[line] = -1
        held[line, place] = won[n]
    assert np.array_equal(held, owners.owner)


def test_cutting_time_changes_nothing(economy):
    histories, whole = started(economy, 3_000, 6)
    rates, events = economy.table.expansion, (histories.line, histories.time, histories.outcome)
    pieces, with_knots = copy.deepcopy(whole), copy.deepcopy(whole)
    whole.move(*events, rates)
    with_knots.move(*events, np.array([rates] * 3), np.array([0, 2.5, 6]))
    for early, late in [(0, 0.01), (0.01, 0.01), (0.01, 2.7), (2.7, 6)]:
        rows = (early <= histories.time) & (histories.time < late)
        pieces.move(*(values[rows] for values in events), rates)
    *_, streamed = engine_of(economy, 6).owners_by_date(0, 3_000, economy.distribution)
    for other in (pieces, with_knots, streamed):
        for name in ("owner", "state", "birth", "last_loss"):
            np.testing.assert_array_equal(getattr(other, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("early", "late", "share"),
    [
        ((1, 3), (1, 3), 3 / 4),
        ((4, 0), (0, 4), 1 / 4),  # A quarter of the way, the rates are 3 and 1.
        ((0, 0), (0, 0), 1 / 2),
    ],
)
def test_winners_are_drawn_in_proportion_to_rates_at_the_time(peters, early, late, share):
    # Half of the first 2,000 lines have each of two gaps. Expansions all hit one more line.
    table, events = peters.table, 4_000
    owners = Owners.at_start(table, [*[1, 2] * 1_000, 0], 1, 0, None)
    rates = np.zeros((2, *table.expansion.shape))
    rates[:, 1:3, 1, 0] = early, late
    line, time, outcome = np.full(events, 2_000), np.full(events, 1.0), np.ones(events, int)
    won, _ = owners.move(line, time, outcome, rates, np.array([0.0, 4.0]), record=True)
    assert stats.binomtest((won % 2).sum(), events, share).pvalue > 1e-3


def test_a_rate_that_no_line_has_does_not_hide_the_few_that_expand(peters):
    owners = Owners.at_start(peters.table, [0, 1, 2], 1, 0, None)
    rates = np.zeros_like(peters.table.expansion)
    rates[[1, 2, 50], 1, 0] = 1, 3, 1e12
    events = np.zeros(2_000, int), np.full(2_000, 0.5), np.ones(2_000, int)
    won, _ = owners.move(*events, rates, record=True)
    assert set(won) == {1, 2} and stats.binomtest((won == 2).sum(), 2_000, 0.75).pvalue > 1e-3


def test_short_cuts_for_large_runs_change_no_count(economy, monkeypatch):
    def counted(by_date, drop):
        census = Census()
        for owners in by_date:
            last = census.take(owners, economy.table)
            if drop:
                census.drop_exited(owners, 12)
        return [*last.values(), *np.ravel(census.lives(owners, 12))]

    arguments = engine_of(economy, 12), 0, 2_000, economy.distribution
    plain = counted(Engine.owners_by_date(*arguments), drop=False)
    monkeypatch.setattr(firm_counts, "_FEWEST_TO_DROP", 10)
    monkeypatch.setattr(steady, "_LINES_AT_ONCE", 300)
    monkeypatch.setattr(steady, "_EVENTS_AT_ONCE", 100)
    assert counted(CompiledEngine.owners_by_date(*arguments), drop=True) == pytest.approx(plain)
