import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import abm
from abm.runs.influence import FEW, influence_bounds
from abm.runs.results import run_dataset
from abm.runs.simulation import table_digest
from abm.runs.validation import validate
from analytic import InputError, Markups, TradePolicy, TwoSector, solve_transition
from analytic.moments.rate_paths import constant_path

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
LINES = 10_000


@cache
def small():
    return Markups(max_gap=4, fringe_catch_up=0.5).solve()


def own_mean(mean):
    return {"own": mean["own"]}


def with_mean(economy, values):
    """The economy with one moment of its states: the mean of `values`."""
    table = replace(economy.table, quantities={"own": np.asarray(values, float)}, formulas=own_mean)
    return replace(economy, table=table)


def frozen_pull(values, masses):
    """The pull of a mean over lines that never move, and so are plain draws from `masses`."""
    padding = (0, small().ladder.size - len(values))
    table = with_mean(small(), np.pad(values, padding)).table
    table = replace(table, rates=0 * table.rates)
    start = np.pad(masses, padding)
    return influence_bounds(constant_path(table, start, np.ones(len(start)), 3), LINES)["own"]


@pytest.mark.parametrize("seed", range(10))
def test_a_pull_bounds_the_mean_of_the_most_influential_lines(seed):
    random = np.random.default_rng(seed)
    values = np.sort(random.lognormal(0, 2, 20))[::-1]
    masses = np.sort(random.lognormal(0, 4, 20))
    masses /= masses.sum()
    in_tail = np.diff(np.minimum(masses.cumsum(), FEW / LINES), prepend=0)
    tail_mean = in_tail @ values / in_tail.sum() - masses @ values
    assert frozen_pull(values, masses).up * LINES >= 0.999 * tail_mean


@pytest.mark.parametrize("expected", [0.1, 2, FEW])
def test_the_pull_of_a_rare_state_is_its_share_among_the_few(expected):
    pull = frozen_pull([1, 0], [expected / LINES, 1 - expected / LINES])
    assert pull.up * LINES == pytest.approx(expected / FEW, rel=1e-3)


@pytest.mark.parametrize(("expected", "few"), [(0.01, True), (4, True), (30, False), (5000, False)])
def test_a_share_rests_on_few_lines_if_few_are_expected(expected, few):
    assert frozen_pull([1, 0], [expected / LINES, 1 - expected / LINES]).rests_on_few == few


def share_run(simulated, error, exact, freedom, **variables):
    details = xr.Dataset({name: ("moment", [value]) for name, value in variables.items()})
    columns = ({"share": value} for value in (simulated, error, exact))
    return run_dataset(Markups(), {"lines": LINES}, *columns, freedom, details)


@pytest.mark.parametrize("law_is_known", [True, False])
@pytest.mark.parametrize("expected", [12, 25, 60])
def test_the_rate_holds_for_a_rare_count_by_the_binomial_law(expected, law_is_known):
    chance, rate = expected / LINES, 1e-4
    pull = frozen_pull([1, 0], [chance, 1 - chance])
    law = {"pull_up": pull.up, "pull_down": pull.down, "rests_on_few_lines": 0}
    counts = np.arange(2 * expected + 25)
    shares = counts / LINES
    errors = np.sqrt(shares * (1 - shares) / LINES)
    failed = [
        not validate(share_run(*one, chance, 255, **(law if law_is_known else {})), rate)
        for one in zip(shares, errors, strict=True)
    ]
    chances = stats.binom.pmf(counts, LINES, chance)
    assert chances @ failed < rate
    assert chances @ (abs(shares - chance) > stats.t.isf(rate / 2, 255) * errors) > 2 * rate
    assert failed[-1] or expected == 12


def test_a_share_that_no_replication_showed_is_untested():
    verdict = validate(share_run(0.0, 0.0, 0.02, 7), 0.001)
    assert verdict.passed
    assert "untested because they rest on few lines: share" in verdict.summary()


def test_quality_weighted_moments_of_rare_leaders_are_marked_untested():
    economy = TradePolicy(jump_curvature=4, incumbent_cost=0.3).solve()
    verdicts = [abm.simulate(economy, LINES, 10, seed, threads=1).validate() for seed in range(8)]
    assert all(verdicts)
    for verdict in verdicts:
        table = verdict.table
        assert table.z.dropna().index.equals(verdicts[0].table.z.dropna().index)  # Not by luck.
        assert table.note["foreign_exporter_share"] == "untested: rests on few lines"
        assert table.z.isna().equals(table.note.str.startswith("untested"))
        assert table.p_value[["growth", "entry_rate"]].notna().all()
        assert "untested because they rest on few lines" in verdict.summary()


def test_large_steps_in_two_sectors_raise_no_alarm():
    assert abm.simulate(TwoSector(step_size=0.6, entry_cost=0.5), seed=6).validate()


@pytest.mark.parametrize("model", [Markups, TwoSector, TradePolicy])
def test_baselines_test_every_moment_and_reject_entry_five_percent_too_high(model):
    economy = model().solve()
    table = economy.table
    rates = table.rates * np.where(table.ladder.replaces >= 0, 1.05, 1)
    wrong = replace(economy, table=replace(table, rates=rates))
    assert abm.simulate(economy, LINES, 10).validate().table.p_value.notna().all()
    dataset = abm.simulate(wrong, 5 * LINES, 50).to_xarray()
    dataset["exact"] = ("moment", [economy.moments[name] for name in dataset.moment.values])
    assert not validate(dataset, 0.001).table.passed["entry_rate"]


def test_effects_that_rest_on_few_lines_pass_and_a_missing_effect_fails():
    path = solve_transition(Markups(max_gap=4), {"entrant_cost": 1.002 * Markups().entrant_cost})
    runs = [abm.simulate_transition(path, lines=2_000, years=2, seed=seed) for seed in range(4)]
    assert all(run.validate() for run in runs)
    dataset = runs[0].to_xarray()
    dataset.exact.loc["effect_on_entry_rate"] += 0.05
    assert not validate(dataset, 0.001).table.passed["effect_on_entry_rate"]


def test_changing_what_a_run_returns_does_not_change_the_run():
    run = abm.simulate(small(), 300, 2)
    before, panel, events = run.to_xarray(), run.panel(), run.events()
    for frame in (run.to_pandas(), run.validate().table):
        frame.loc[:, ["simulated", "exact"]] = 7.0
        frame.index.name = "other"
    for frame in (run.panel(), run.events()):
        frame.loc[:, frame.select_dtypes(float).columns] = 7.0
    dataset = run.to_xarray()
    dataset.exact_distribution.values[:] = 0
    for mapping in (dataset.attrs, run.settings, run.parameters, run.moments["growth"]):
        mapping.clear()
    assert run.to_xarray().identical(before)
    assert run.to_pandas().index.name == "moment"
    assert run.panel().equals(panel) and run.events().equals(events)


def changed_models():
    economy = with_mean(small(), small().ladder.gap)
    table = economy.table
    firms = replace(table.firms, employment=table.firms.employment + 0.01)
    return economy, [
        with_mean(economy, economy.ladder.gap**2),
        with_mean(economy, economy.ladder.gap * 1.0001),
        replace(economy, table=replace(table, firms=firms)),
        replace(economy, table=replace(table, home_leads=economy.ladder.gap > 1)),
        replace(economy, distribution=np.roll(economy.distribution, 1)),
    ]


def test_a_checkpoint_is_refused_once_its_model_changes(tmp_path):
    economy, others = changed_models()
    first = abm.simulate(economy, 300, 2, checkpoint=tmp_path)
    for other in others:
        with pytest.raises(InputError, match="different job"):
            abm.simulate(other, 300, 2, checkpoint=tmp_path)
    assert abm.simulate(economy, 300, 2, checkpoint=tmp_path).moments == first.moments
    assert json.loads((tmp_path / "job.json").read_text())["model_digest"]


def test_a_digest_ignores_the_last_digits():
    economy = small()
    table, start = economy.table, economy.distribution
    noisy = replace(table, rates=table.rates * (1 + 4e-16) + 1e-17)
    levels = np.ones(len(start))
    assert table_digest(noisy, start * (1 - 4e-16), levels) == table_digest(table, start, levels)
    assert table_digest(table, start, 1.001 * levels) != table_digest(table, start, levels)
