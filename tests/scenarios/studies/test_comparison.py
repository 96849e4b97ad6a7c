"""A transition's answer and comparisons: every sign is against the baseline."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tradeladder as tl
from scenarios.examples.starter import Starter
from scenarios.inputs.scenario import Scenario
from scenarios.inputs.starts import read_start
from scenarios.inputs.uncertainty import Uncertainty

SMALL = tl.TradePolicy(max_gap=9, trade_cost=1.01, tariff=0.01, foreign_tariff=0.02)
SIZES = {"lines": 300, "replications": 3}


@pytest.fixture(autouse=True)
def few_dates_and_no_pictures(monkeypatch):
    """Long series and drawing take most of the time, and other tests cover them."""
    monkeypatch.setattr(tl.Transition, "_dates", lambda self: np.arange(6.0))
    monkeypatch.setattr("tradeladder.reporting.report.save_figure", lambda figure, stem: b"")


def page_text(folder):
    page = Path(folder, "report.html").read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def test_a_tariff_that_lowers_growth_is_shown_to_lower_it(tradeladder):
    done = tradeladder("transition", "trade_policy", "--to", "tariff=0.25", "--out", "out")
    text = page_text("out")
    for shown in (done.out, text):
        assert "rises from 8% to 25%" in shown[:200]
        # Growth rises over time from 0.779% a year, but would have risen further.
        assert "0.8877% a year, against 0.9142% on the baseline: 0.0265 points lower" in shown
        assert "0.779" not in shown and not re.search(r"\de-\d", shown)
    # The last gap's imports stop at 1.0149^16 - 1.114.
    assert "imports stop at a tariff of 15.3%" in done.err and "prohibitive" in text
    assert Path("out/moments.csv").exists() and Path("out/welfare_gain.csv").exists()


def test_json_has_effects_and_gains_at_each_horizon_and_foreign_retaliates(tradeladder):
    Path("small.toml").write_text(tl.load_scenario("trade_policy", SMALL.to_dict()).to_toml())
    options = ("--to", "tariff=0.03", "--retaliation", "--horizon", "20,2.5", "--json")
    found = tradeladder("transition", "small.toml", *options).json
    path = tl.solve_transition(SMALL, {"tariff": 0.03, "foreign_tariff": 0.04})
    assert found["changes"]["foreign_tariff"] == pytest.approx({"from": 0.02, "to": 0.04})
    assert found["welfare_gain"] == found["welfare_gains"]["2.5"]["home"]
    for key in ("2.5", "20"):
        new, old = (one.moments_at(float(key)) for one in (path, path.baseline))
        effects = {name: values[key] for name, values in found["effects"].items()}
        assert effects == pytest.approx({name: new[name] - old[name] for name in new}, abs=1e-9)
        gain = path.welfare_gain(float(key), "foreign")
        assert found["welfare_gains"][key]["foreign"] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("model", "to", "cause"),
    [
        (SMALL, {"subsidy": 0.1}, "none is given"),
        (SMALL, {"tariff": 0.1, "foreign_tariff": 0}, "only one"),
        (tl.Markups(), {"trade_cost": 1.1}, "needs a tariff"),
    ],
)
def test_retaliation_that_means_nothing_is_refused(model, to, cause):
    with pytest.raises(tl.InputError, match=cause):
        tl.solve_transition(model, to, retaliation=True)


def test_rates_typed_in_percent_are_questioned(tradeladder):
    with pytest.warns(tl.ModelWarning) as shown:
        tl.solve_transition(tl.CreativeDestruction(), {"tariff": 25}, years=2, **SIZES)
    assert any("give tariff=0.25" in str(one.message) for one in shown)
    assert any("imports stop" in str(one.message) for one in shown)
    assert "tariff=0.25" in tradeladder("solve", "creative_destruction", "--set", "tariff=25").err
    assert "subsidy=0.2" in tradeladder("transition", "trade_policy", "--to", "subsidy=20").err
    assert not tradeladder("solve", "creative_destruction_autarky").err
    assert "tariff" not in str(tl.solve_transition(SMALL, {"tariff": 0.03}).warnings())


@pytest.mark.parametrize(
    ("model", "to", "timing"),
    [
        (tl.Markups(max_gap=5), {"trade_cost": 1.05}, {"announced": 1.5}),
        (SMALL, {"tariff": 0.04}, {}),
    ],
)
def test_turnover_along_a_path_is_what_a_simulation_expects(model, to, timing):
    path = tl.solve_transition(model, to, **timing)
    expected = tl.simulate_transition(path, lines=50, years=6).to_xarray().exact_path
    for name in ("leader_turnover", "top_seller_turnover", "technology_leader_turnover"):
        found = [path.moments_at(year)[name] for year in range(1, 7)]
        assert found == pytest.approx(expected.sel(measure=name, series="policy").values, abs=2e-6)
        assert path.moments_at(1e6)[name] == pytest.approx(path.final.moments[name], abs=1e-5)


def test_a_simulated_effect_has_students_interval_and_a_band():
    path = tl.solve_transition(tl.CreativeDestruction(), {"tariff": 0.25}, years=3, **SIZES)
    samples = path.by_replication().export_share.sel(time=2)
    test = stats.ttest_rel(samples.sel(series="policy"), samples.sel(series="baseline"))
    row = path.effects(2).loc["export_share", 2]
    assert [row.interval_low, row.interval_high] == pytest.approx(test.confidence_interval())
    assert "falls from 49.1% to 25%" in repr(path) and "±" in path._repr_html_()
    assert all(axes.collections for axes in path.plot().axes)


def test_a_closed_economy_has_no_countries_and_a_path_of_changes_is_told():
    path = tl.solve_transition(Starter(max_gap=8), {2: {"subsidy": 0.3}, 4: {"subsidy": 0.1}})
    text = repr(path)
    assert "The subsidy goes from 0% to 30% in year 2 and to 10% in year 4" in text
    assert "Home" not in text and "Foreign" not in text
    assert "no measure of entry or trade" in text


def test_models_are_compared_on_one_page_that_says_who_starts_where(tradeladder):
    Path("small.toml").write_text(tl.load_scenario("trade_policy", SMALL.to_dict()).to_toml())
    sizes = ("--lines", 300, "--replications", 3, "--horizon", "2,4", "--json")
    found = tradeladder(
        "compare", "small.toml", "creative_destruction", "--to", "tariff=0.03", *sizes
    )
    alone = tl.solve_transition(tl.CreativeDestruction(), {"tariff": 0.03}, years=4, **SIZES)
    case = found.json["cases"]["creative_destruction"]
    assert case["welfare_gains"]["4"]["home"] == alone.welfare_gain(4)
    text = page_text(found.json["out"])
    assert "1% to 3% 49.1% to 3%" in text and "pareto_shape" in text
    assert "tariff rises in small.toml, and falls in creative_destruction" in text
    assert tl.load_result(found.json["out"]).plot().axes


def test_saved_transitions_compare_as_they_did_when_solved(tmp_path):
    changes = [{"subsidy": 0.2}, {"tariff": 0.0}]
    fresh = tl.compare(SMALL, changes, horizons=[3, 20])
    for name, path in zip("ab", fresh.results.values(), strict=True):
        path.save(tmp_path / f"{name}.nc")
    files = dict(zip(fresh.results, sorted(tmp_path.iterdir()), strict=True))
    saved = tl.compare(files, horizons=[3, 20])
    assert saved.table.effect.to_dict() == pytest.approx(fresh.table.effect.to_dict())
    assert repr(saved) == repr(fresh)
    with pytest.raises(tl.InputError, match=r"not saved with the horizon 2\.5"):
        tl.compare(files, horizons=2.5)
    with pytest.raises(tl.InputError, match="compare alike"):
        tl.compare([tmp_path / "a.nc", SMALL])


def test_without_a_change_moments_are_compared():
    scenario = replace(tl.load_scenario("markups", {"max_gap": 4}), title="$mine")
    found = tl.compare([scenario, SMALL.solve()])
    assert found.table.value["trade_policy", "growth"] == SMALL.solve().moments["growth"]
    assert "$mine" in repr(found) and found.plot()._repr_png_()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("markups --to trade_cost=1.1", "takes 2 to"),
        ("trade_policy markups --to tariff=0.1", "markups: unknown parameter"),
        ("trade_policy --to tariff=0.1,0.2 --lines 5", "unknown option"),
        ("trade_policy --case tariff=0.1 --case subsidy=0 --to tariff=0.2", "twice"),
        ("markups two_sector --horizon 5", "no effect"),
        ("creative_destruction --to tariff=0,0.1 --horizon all", "whole number"),
    ],
)
def test_a_comparison_that_makes_no_sense_is_refused_before_the_work(tradeladder, arguments, cause):
    done = tradeladder("compare", *arguments.split())
    assert done.status == 2 and cause in done.err


def test_intervals_count_how_a_start_from_data_moves_with_the_estimates(tradeladder):
    Path("start.csv").write_text("gap,share\n-2,0.3\n0,0.4\n3,0.3")
    name, error = "incumbent_cost", 0.02
    value = getattr(SMALL, name)
    known = Uncertainty(names=[name], estimates=[value], covariance=[[error**2]])
    Path("fit.toml").write_text(Scenario(SMALL, uncertainty=known).to_toml())

    def gain(at):
        model = SMALL.replace(**{name: at})
        start = read_start("start.csv", model)
        return tl.solve_transition(model, {"subsidy": 0.3}, start=start).welfare_gain(10)

    step = 1e-3 * value
    by_hand = error * abs(gain(value + step) - gain(value - step)) / (2 * step)
    options = ("--to", "subsidy=0.3", "--start", "start.csv", "--horizon", 10, "--json")
    alone = tradeladder("transition", "fit.toml", *options).json["welfare_gain_standard_error"]
    cases = {"fit": "fit.toml", "plain": SMALL}
    table = tl.compare(cases, {"subsidy": 0.3}, horizons=[10], start="start.csv").table
    assert alone == pytest.approx(by_hand, rel=0.01)
    assert table.standard_error["fit", "welfare_gain", 10] == pytest.approx(alone, rel=1e-6)
