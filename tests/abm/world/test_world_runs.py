"""What a world and its run say of themselves: the years covered, what was done, and the limits."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released_starter import Starter

import abm
import tradeladder as tl

pytestmark = pytest.mark.filterwarnings("ignore::analytic.ModelWarning")


class Researchers(Starter):
    """Has moments of its own that are made from R&D and from rates."""

    def outcomes(self, now):
        base = super().outcomes(now)
        own = {"researchers": now.research.sum(axis=1), "copying": now.rate("home_copy")}
        return tl.Outcomes(firms=base.firms, means={**base.means, **own})


MODELS = {
    "trade_policy": tl.TradePolicy(),
    "markups": tl.Markups(max_gap=4, fringe_catch_up=1),
    "two_sector": tl.TwoSector(),
    "markups_tariffs": tl.MarkupsTariffs(max_gap=4),
    "own": Researchers(max_gap=8),
}


@cache
def solved(name):
    return MODELS[name].solve()


def twins(name="trade_policy", after=0.0, lines=500):
    world = abm.World(solved(name), lines=lines)
    world.advance(after)
    return world, world.copy()


def run_at(date, world, twin):
    for one in (world, twin):
        one.advance(date - one.time)
    return world.to_run(baseline=twin)


def reloaded(run, folder):
    run.save(folder / "run.nc")
    return tl.load_result(folder / "run.nc")


def said(result, words):
    return [text for text in result.warnings() if words in text]


# The years that effects cover


@pytest.mark.parametrize(("parts", "first"), [(0, 1), (6, 7), (6.25, 7)])
def test_effects_cover_the_years_since_the_worlds_parted(parts, first, tmp_path):
    world, twin = twins(after=parts, lines=4_000)
    twin.set_rate("home_entrant", 0.1)
    world.set_rate("home_entrant", 0.3)
    run = reloaded(run_at(9, world, twin), tmp_path)
    assert run.settings["averaged_years"] == [first, 9]
    exact = run.moments["effect_on_entry_rate"]["exact"]
    assert exact == pytest.approx(0.2 * (9 - parts) / (10 - first))
    table, path = run.to_pandas(), run.to_xarray().path.sel(year=slice(first, 9))
    for name in ("entry_rate", "export_share", "growth"):
        rows = table.loc[[name, f"baseline_{name}", f"effect_on_{name}"], ["simulated", "exact"]]
        np.testing.assert_allclose(rows.iloc[0], rows.iloc[1] + rows.iloc[2])
        np.testing.assert_allclose(rows.simulated, path.sel(measure=name).mean("year"))
    for shown in (repr(run), run._repr_html_(), " ".join(run.report(figures=False).notes)):
        assert f"part at date {parts:g}" in shown and f"years {first} to 9" in shown
    assert run.validate()


def test_worlds_that_were_built_apart_part_where_they_first_differ():
    world, twin = (abm.World(tl.TradePolicy(), lines=100) for _ in range(2))
    for one in (world, twin):
        one.advance(1)
        one.trigger("home_entrant", where="gap < 0")
        number = one.scale_rate("home_entrant", 2)
        one.switch(tl.TradePolicy(tariff=0.1))
        one.advance(1)
    world.scale_rate("foreign_entrant", 1)
    twin.advance(2)
    twin.lift(number)
    assert run_at(6, world, twin).settings["worlds_part_at"] == 4


def test_worlds_that_never_part_have_no_effect():
    world, twin = twins(after=3)
    world.trigger("home_entrant")  # Just after the last date is observed.
    run = run_at(3, world, twin)
    assert run.settings["worlds_part_at"] is None and "do not part" in repr(run)
    assert (run.to_pandas().simulated.filter(like="effect_on_") == 0).all()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: abm.World(MODELS["markups"].replace(max_gap=5), 500), "same max_gap"),
        (lambda: abm.World(solved("trade_policy"), 500), "same events"),
        (lambda: abm.World(solved("markups"), 400), "lines, 500 and not 400"),
        (lambda: abm.World(solved("markups"), 500, seed=2), "seed, 1 and not 2"),
    ],
)
def test_a_baseline_that_does_not_fit_is_refused(other, message):
    with pytest.raises(tl.InputError, match=message):
        run_at(1, twins("markups")[0], other())


# What was done


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        (
            "trade_policy",
            {"rd_share", "incumbent_rd_share", "foreign_rd_share", "foreign_incumbent_rd_share"},
        ),
        ("markups", {"rd_share", "growth_as_printed"}),
        ("two_sector", {"rd_share", "growth_as_printed"}),
        ("markups_tariffs", {"rd_share", "foreign_rd_share"}),
        ("own", {"rd_share", "researchers", "copying"}),
    ],
)
def test_costs_that_nobody_paid_are_missing(name, missing, tmp_path):
    world, twin = twins(name, after=2, lines=200)
    world.scale_rate(world.events[0], 1.8, years=2)
    assert {key for key, value in world.moments().items() if np.isnan(value)} == missing
    assert world.firms.rd.isna().all()
    run = run_at(5, world, twin)
    assert world.firms.rd.notna().all() and np.isfinite(world.moments()["rd_share"])

    table = run.to_pandas()
    blank = missing | {f"effect_on_{one}" for one in missing}
    assert set(table.index[table.isna().any(axis=1)]) == blank
    assert table.loc[list(blank)].isna().all(axis=None)
    path = run.to_xarray().path.sel(measure="rd_share", series="policy")
    assert path.year[path.isnull()].values.tolist() == [3, 4]
    unknown = run.panel().query("rd != rd").groupby(["series", "year"], observed=True).size()
    assert unknown.to_dict() == {("policy", 3): 400, ("policy", 4): 400}

    loaded = reloaded(run, tmp_path)
    assert loaded.warnings() == run.warnings()
    for shown in (repr(world), repr(loaded), run._repr_html_(), str(loaded.report().warnings)):
        assert f"{world.events[0]}, scale by 1.8" in shown and "Nobody paid" in shown


def test_costs_are_known_again_once_a_shared_intervention_is_over():
    world = twins()[0]
    world.trigger("home_entrant")
    world.advance(2)
    assert np.isnan(world.to_run().moments["rd_share"]["simulated"])
    twin = world.copy()
    world.switch(tl.TradePolicy(subsidy=0.5))
    assert run_at(4, world, twin).moments["effect_on_rd_share"]["simulated"] > 0


def test_a_run_shows_every_change_of_parameters(tmp_path):
    world, twin = twins(after=2)
    world.switch(tl.TradePolicy(tariff=0.3))
    world.advance(1)
    later = {1: {"subsidy": 0.2}, 9: {"subsidy": 0.1}}
    world.switch(tl.solve_transition(world.parameters, later))
    run = reloaded(run_at(5, world, twin), tmp_path)
    model = MODELS["trade_policy"]
    assert [tuple(row.values()) for row in run.settings["parameter_changes"]] == [
        (2, "tariff", model.tariff, 0.3),
        (4, "subsidy", model.subsidy, 0.2),
    ]
    assert run.settings["averaged_years"] == [3, 5]
    assert said(run, "to 0.3 at date 2") and not said(run, "Nobody paid")
    assert run.report(figures=False).appendix["parameter_changes"].after.tolist() == ["0.3", "0.2"]


def test_the_settings_tell_a_path_and_a_start_from_a_balanced_world():
    path = tl.solve_transition(MODELS["markups"], {"trade_cost": 1.5})
    worlds = [abm.World(path, 50), abm.World(solved("markups"), 50, start={"gap": 1})]
    for world in worlds:
        world.advance(2)
    on_path, started = (world.to_run() for world in worlds)
    assert on_path.settings["schedule"][0][1]["trade_cost"] == 1.5 and "to 1.5" in repr(on_path)
    again = abm.simulate(solved("markups"), 50, 2, start=started.settings["start"])
    pd.testing.assert_frame_equal(again.to_pandas(), started.to_pandas(), rtol=1e-6, atol=1e-7)


# Warnings


def test_a_switch_warns_of_a_path_from_another_cross_section(tmp_path):
    path = tl.solve_transition(MODELS["trade_policy"], {"tariff": 0.1}, start={"gap": 4})
    world = abm.World(solved("trade_policy"), 200, start={"gap": -10})
    with pytest.warns(tl.ModelWarning, match=r"mean gap is 4.00 where the world's is -10.00"):
        world.switch(path)
    world.advance(1)
    world.save(tmp_path / "world.nc")
    assert said(abm.World.load(tmp_path / "world.nc", path).to_run(), "another cross-section")


@pytest.mark.parametrize("lines", [5, 200, 20_000])
def test_sampling_noise_raises_no_warning(lines):
    path = tl.solve_transition(MODELS["markups"], {"trade_cost": 1.3}).baseline
    for seed in range(10):
        world = abm.World(solved("markups"), lines, seed)
        with warnings.catch_warnings(action="error"):
            world.advance(1)
            world.switch(path)
            world.advance(1)


def test_a_world_warns_once_its_lines_are_pushed_to_the_cap(tmp_path):
    world, twin = twins(lines=2_000)
    world.set_rate("home_incumbent", 2.0, years=15)
    world.set_rate("foreign_incumbent", 0.0, years=15)
    with pytest.warns(tl.ModelWarning, match="pushed .* of lines to max_gap") as heard:
        world.advance(15)
    share = (world.lines.gap.abs() == MODELS["trade_policy"].max_gap).mean()
    assert f"{share:.1%}" in str(heard[0].message) and share > 0.1
    world.advance(60)
    world.save(tmp_path / "world.nc")
    run = run_at(75, twin, abm.World.load(tmp_path / "world.nc"))
    [text] = said(reloaded(run, tmp_path), "pushed")
    assert (
        text.startswith("in the baseline") and f"{share:.1%} of lines to max_gap at date 15" in text
    )


def test_a_run_warns_where_an_agent_acted(tmp_path):
    def government(world):
        yield world.env.timeout(1)
        world.scale_rate("home_entrant", 2)

    planned, by_process = twins(lines=50)
    by_hand = planned.copy()
    by_process.env.process(government(by_process))
    planned.collect(1)
    for world in (planned, by_process, by_hand):
        world.advance(1)
    planned.scale_rate("home_entrant", 2)
    by_hand.scale_rate("home_entrant", 1 + abs(by_hand.lines.gap.mean()))
    for world in (planned, by_process, by_hand):
        world.advance(1)
    assert not said(planned.to_run(), "agent")
    by_process.save(tmp_path / "world.nc")
    for world in (abm.World.load(tmp_path / "world.nc"), by_hand):
        with pytest.warns(tl.ModelWarning, match="an agent acted, first at date 1"):
            assert said(world.to_run(), "errors are too small")


# The clock and the collectors


@pytest.mark.parametrize("steps", [12, 10, 52, 365])
def test_steps_of_a_process_add_up_to_whole_years(steps):
    world = twins(lines=200)[0]

    def agent():
        for _ in range(5 * steps):
            yield world.env.timeout(1 / steps)
        world.trigger("foreign_entrant")

    world.env.process(agent())
    world.collect(1, mean=lambda w: w.lines.gap.mean())
    world.advance(6)
    assert world.interventions.time.tolist() == [5]
    in_panel = world.to_run().panel().query("country == 'Home'").groupby("year").gap.mean()
    np.testing.assert_allclose(world.collected["mean"], in_panel)


def test_a_change_of_rates_ends_on_the_whole_date_that_was_meant():
    world = twins(lines=20, after=0.1 + 0.2 - 0.1)[0]
    world.scale_rate("home_entrant", 2, years=0.8 + 2e-16)
    assert world.interventions.until.tolist() == [1]


def by_gap(world):
    return world.lines.gap.value_counts()


BAD_STATISTICS = {
    "home and foreign both give 'rd'": {
        "home": lambda w: {"rd": 1},
        "foreign": lambda w: {"rd": 2},
    },
    "both give 'size'": {"size": lambda w: 1, "more": lambda w: {"size": 2}},
    "'gap' names both": {"gap": lambda w: 1, "shares": by_gap},
    "'x_0' names both": {"x": lambda w: [1, 2], "x_0": lambda w: 1},
    "text in one place": {"a": by_gap, "b": lambda w: by_gap(w).rename(str)},
    "gave None": {"a": lambda w: None},
    "'b' gave None": {"a": lambda w: {"b": None}},
    "'ragged' must give numbers": {"ragged": lambda w: [[1], [1, 2]]},
    "'holes' must give numbers": {"holes": lambda w: [1, None]},
    "'nested' must give numbers": {"a": lambda w: {"nested": {"b": 1}}},
    "'firms' must give numbers": {"firms": lambda w: w.firms},
    "labels repeat": {"a": lambda w: pd.Series([1, 2], [0, 0])},
    "cannot use the name time": {"a": lambda w: pd.Series([1], pd.Index([0], name="time"))},
    "do not fit": {"a": lambda w: {k: xr.DataArray(1, {"side": k}) for k in "bc"}},
}


@pytest.mark.parametrize("message", BAD_STATISTICS)
def test_a_statistic_that_cannot_be_kept_is_refused(message):
    world = twins("markups", lines=20)[0]
    with pytest.raises(tl.InputError, match=message):
        world.collect(1, **BAD_STATISTICS[message])
    assert not world.collected


def test_clashes_are_found_between_collectors_at_later_dates_and_after_loading(tmp_path):
    world = twins("markups", lines=20)[0]
    world.collect(1, gap=lambda w: 7)
    world.save(tmp_path / "world.nc")
    for one in (world, abm.World.load(tmp_path / "world.nc")):
        with pytest.raises(tl.InputError, match="'gap' names both"):
            one.collect(1, shares=by_gap)
    world.collect(1, late=lambda w: {"gap": 8} if w.time else {})
    with pytest.raises(tl.InputError, match="collected already: gap"):
        world.advance(1)
    assert world.collected.gap.values.tolist() == [7, 7]


def test_missing_values_and_unnamed_levels_are_collected():
    world = twins("markups", lines=20)[0]
    world.collect(
        1,
        late=lambda w: by_gap(w) if w.time else np.nan,
        nullable=lambda w: pd.Series([1, None], dtype="Int64"),
        levels=lambda w: pd.Series({(0, "a"): 1.0, (1, "b"): 2.0}),
    )
    world.advance(1)
    found = world.collected
    assert found.late.sum("gap").values.tolist() == [0, 20]
    np.testing.assert_array_equal(found.nullable, [[1, np.nan]] * 2)
    assert found.levels.sum().item() == 6


@pytest.mark.parametrize("name", ["state", "productivity", "year", "series"])
def test_a_coordinate_hides_nothing_of_a_world_or_its_run(name):
    gap = np.arange(-1, 2)
    events = [
        tl.Event("up", gap + 2, "home", home_steps=1, active=gap < 1),
        tl.Event("down", gap, "foreign", foreign_steps=1, active=gap > -1),
    ]
    ladder = tl.Ladder({"gap": gap, name: 10 * gap}, events, 0.1)
    rates = {"up": 1.0, "down": 1.0}
    game = tl.solve_game(ladder, profits=0.1, costs={}, fixed_rates=rates, discount_rate=0.05)
    world = abm.World(game, lines=50)
    world.scale_rate("up", 2)
    world.advance(2)
    lines, data = world.lines, world.to_run().to_xarray()
    assert (lines.state == lines.gap + 1).all() and (lines.productivity >= 1).all()
    assert (lines.get(f"state_{name}", lines[name]) == 10 * lines.gap).all()
    assert data.get(f"state_{name}", data[name]).values.tolist() == [-10, 0, 10]
    assert data.year.values.tolist() == [1, 2]


def test_runs_along_a_path_keep_its_warnings_and_its_check_of_the_cap(tmp_path):
    path = tl.solve_transition(tl.Markups(max_gap=3), {"trade_cost": 1.5})
    world = abm.World(path, lines=20)
    world.advance(1)
    assert said(path, "with max_gap 6")
    simulated = reloaded(abm.simulate_transition(path, lines=20, years=1), tmp_path)
    for result in (world, world.to_run(), simulated):
        assert set(result.warnings()) == set(path.warnings())


def test_a_run_from_a_given_start_says_that_its_stocks_include_it():
    economy = Starter(max_gap=8).solve()
    world = abm.World(economy, lines=200, start={"gap": 6})
    world.advance(2)
    for run in (world.to_run(), abm.simulate(economy, 200, 2, start={"gap": 6})):
        assert "pool dates 0 to 2" in str(run)
        assert run.moments["mean_lead"]["simulated"] == pytest.approx(run.panel().gap.abs().mean())
    assert "pool dates" not in str(abm.simulate(economy, 200, 2))


def test_the_firm_dynamics_of_a_world_say_what_was_done():
    world = abm.World(Starter(max_gap=8), lines=200)
    world.scale_rate("home_rd", 2)
    world.advance(3)
    found = abm.firm_dynamics(world.to_run(), statistics="leader_turnover", draws=0)
    assert any("home_rd, scale by 2" in text for text in found.warnings())
    moments = abm.bootstrap_moments(world.to_run(), draws=2)
    assert any("home_rd, scale by 2" in text for text in moments.warnings())
