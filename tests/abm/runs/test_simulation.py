from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abm
from abm import panel_moments, panel_survival
from abm.engines.steady import Block, CompiledEngine
from abm.engines.tally import yearly_statistics
from abm.runs.validation import cross_section_test, validate
from analytic import InputError
from scenarios.inputs.presets import preset

LADDERS = ["markups", "two_sector", "trade_policy"]


@pytest.mark.parametrize("model", LADDERS)
@pytest.mark.parametrize("start", [None, {"gap": 3}])
@pytest.mark.parametrize(("engine", "lines", "years"), [("numba", 100_000, 50), ("simpy", 1500, 8)])
def test_runs_pass_validation(model, start, engine, lines, years):
    verdict = abm.simulate(preset(model), lines, years, engine=engine, start=start).validate()
    assert verdict.passed, verdict
    assert verdict.table.z.notna().sum() >= 12


def test_entry_five_percent_too_high_is_rejected(markups_economy):
    table = markups_economy.table
    rates = table.rates * np.where(table.ladder.replaces >= 0, 1.05, 1)
    wrong = abm.simulate(replace(markups_economy, table=replace(table, rates=rates))).to_xarray()
    wrong["exact"] = ("moment", [markups_economy.moments[name] for name in wrong.moment.values])
    verdict = validate(wrong, 0.001)
    assert not verdict
    assert not verdict.table.passed["entry_rate"]


def test_the_cross_section_test_tells_dates_apart(markups_economy):
    counts = abm.simulate(markups_economy, 20_000, 10, start={"gap": 3}).to_xarray().simulated_lines
    for years, fits in ((10, True), (11, False)):
        exact = markups_economy.distribution_at(years, {"gap": 3})
        assert (cross_section_test(counts.to_numpy(), exact).p_value > 0.001) == fits


def test_intervals_cover_and_false_alarms_are_rare(markups_economy):
    seeds = 300
    runs = (abm.simulate(markups_economy, 10_000, 10, seed, threads=1) for seed in range(seeds))
    verdicts = [run.validate(0.05) for run in runs]
    z = pd.DataFrame([verdict.table.z for verdict in verdicts]).drop(columns="exporter_share")
    margin = 3.5 * np.sqrt(0.95 * 0.05 / seeds)
    assert (z.abs() < 1.96).mean().between(0.95 - margin, 0.95 + margin).all()
    assert z.std().between(0.85, 1.15).all()
    assert np.mean([not verdict for verdict in verdicts]) < 0.05 + margin


def test_threads_do_not_change_results(markups_economy):
    one, two = (abm.simulate(markups_economy, 30_001, 20, 7, threads=n) for n in (1, 2))
    xr.testing.assert_identical(one.to_xarray(), two.to_xarray())


def test_a_path_depends_only_on_seed_replication_and_line(markups_economy):
    small = abm.simulate(markups_economy, 50, 10).events()
    large = abm.simulate(markups_economy, 70, 30, replications=2).events()
    pd.testing.assert_frame_equal(
        small, large.query("line < 50 and time < 10").reset_index(drop=True)
    )
    assert large.time.is_unique


@pytest.mark.parametrize("model", LADDERS)
def test_the_compiled_count_equals_its_numpy_twin(model):
    economy = preset(model).solve()
    levels = np.linspace(1, 2, economy.ladder.size)
    engine = CompiledEngine(economy.table, economy.distribution, levels, 12, 3)
    block = Block(1, range(5, 700))
    twin = yearly_statistics(engine.histories(block), [economy.table] * 13, levels)
    counted = engine.tally_all([Block(0, range(3)), block])
    assert counted.pop("last_states").sum() == 3 + len(block.lines)
    assert {name: sums[1] for name, sums in counted.items()} == pytest.approx(
        {name: values.mean(axis=1).sum() for name, values in twin.items()}, rel=1e-11
    )


@pytest.mark.parametrize(("engine", "lines"), [("numba", 9000), ("simpy", 150)])
def test_panel_moments_equal_the_engines(markups_economy, engine, lines, tmp_path):
    run = abm.simulate(markups_economy, lines, 15, engine=engine)
    panel, counted = run.panel(), run.to_pandas().simulated
    assert sorted(panel.year.unique()) == list(range(16))
    assert not panel.duplicated(["firm", "year"]).any()
    measured = panel_moments(panel)
    assert panel_moments(run.write_panel(tmp_path / "panel.parquet")) == pytest.approx(measured)
    for name in ("entry_rate", "exit_rate"):
        assert measured.pop(name) == pytest.approx(counted["yearly_entry_rate"])
    # The panel averages job flows year by year, and the engine pools the years.
    for name in ("job_creation", "job_destruction"):
        assert measured.pop(name) == pytest.approx(counted[name], rel=0.01)
    assert len(measured) >= 8
    assert measured == pytest.approx(counted[list(measured)].to_dict())


def test_ages_and_survival_follow_the_exact_distribution(markups_economy):
    panel = abm.simulate(markups_economy, 40_000, 10).panel()
    exact = markups_economy.age_distribution(60)
    ages = panel.query("year == 0 and country == 'Home'").age.clip(upper=61).astype(int)
    shares = np.append(exact, 1 - exact.sum())
    assert cross_section_test(np.bincount(ages), shares).p_value > 0.001
    np.testing.assert_allclose(panel_survival(panel)[:30], (exact / exact[0])[:30], atol=0.015)


def test_a_callback_hears_each_event_once(markups_economy):
    heard = []
    log = abm.simulate(markups_economy, 20, 10, engine="simpy", on_event=heard.append).events()
    assert [(e.line, e.time, e.event, e.after["gap"]) for e in heard] == list(
        log[["line", "time", "event", "gap_after"]].itertuples(index=False, name=None)
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lines": 0, "years": 2.5}, "2 mistakes"),
        ({"lines": 10**12}, "lines"),
        ({"lines": 10**9, "years": 10_000}, "events"),
        ({"lines": 10**7, "engine": "simpy"}, "events"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"engine": "simpi"}, "did you mean 'simpy'"),
        ({"start": {"gap": 99}}, "no state"),
        ({"start": [1, 2]}, "676 masses"),
        ({"on_event": print}, "on_event"),
    ],
)
def test_bad_settings_are_refused_at_once(markups_economy, settings, cause):
    with pytest.raises(InputError, match=cause):
        abm.simulate(markups_economy, **settings)


def test_a_huge_panel_is_not_collected(markups_economy):
    with pytest.raises(InputError, match="write_panel"):
        abm.simulate(markups_economy, 400_000, 50).panel()
