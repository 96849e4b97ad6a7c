"""A result says which of its figures the ladder's cap decides."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tradeladder as tl
from scenarios.examples.starter import Starter
from scenarios.studies.cross_checks.verdicts import cross_checks
from tradeladder.core.larger_cap import larger_caps


def about_the_cap(texts):
    return [text for text in texts if "depend on the cap" in text or "cap is the paper's" in text]


def test_the_command_names_exactly_the_moments_that_move(tradeladder):
    done = tradeladder("solve", "markups_tariffs", "--set", "foreign_labor=2", "--json")
    own = done.json["moments"]
    larger = tl.MarkupsTariffs(foreign_labor=2, max_gap=50).solve().moments
    moved = {n: larger[n] for n in own if abs(larger[n] - own[n]) > max(0.01 * abs(own[n]), 1e-6)}
    assert done.json["cap_sensitivity"] == pytest.approx(moved)
    (warning,) = about_the_cap(done.json["warnings"])
    assert all(f" {name} from {own[name]:.4g} to {moved[name]:.4g}" in warning for name in moved)
    assert "from 1.376 to 1.471" in warning
    assert done.err.count(warning) == 1


def test_at_a_papers_parameters_it_is_a_note(tradeladder, markups_economy):
    assert markups_economy.diagnostics["mass_at_cap"] < 0.002  # So the mass would not tell.
    done = tradeladder("solve", "markups", "--out", "here", "--json")
    assert done.json["cap_sensitivity"]["markup_sd"] == pytest.approx(0.88, abs=0.005)
    assert done.json["warnings"] == markups_economy.warnings() == []
    for shown in (str(markups_economy), Path("here/report.html").read_text("utf-8")):
        assert "markup_sd from 0.4945 to 0.8804" in shown
    assert about_the_cap(tl.load_result("here").report().notes)
    assert about_the_cap(tl.Markups(step_size=0.09).solve().warnings())


def test_a_users_own_defaults_are_not_a_papers():
    class Short(Starter):
        max_gap: int = tl.parameter(3, "n", "the cap", ge=1)

    class ShortMarkups(tl.Markups):
        max_gap: int = tl.parameter(10, "n", "the cap", ge=1)

    assert about_the_cap(Short().solve().warnings())
    assert about_the_cap(ShortMarkups().solve().warnings())
    assert Starter().solve().warnings() == []


def test_a_bare_solve_does_not_solve_again(monkeypatch):
    caps = []
    ladder = Starter.ladder
    monkeypatch.setattr(Starter, "ladder", lambda self: caps.append(self.max_gap) or ladder(self))
    economy = Starter(max_gap=4).solve()
    run = tl.simulate(economy, 200, 2)
    assert economy.moments and run.moments and set(caps) == {4}
    assert about_the_cap(run.warnings()) == about_the_cap(economy.warnings()) != []
    assert caps.count(8) == 1


def test_a_transition_checks_both_ends_and_the_effect_between(tradeladder):
    sets = ["--set", "max_gap=6", "--to", "trade_cost=1.1"]
    done = tradeladder("transition", "markups", *sets, "--lines", 200, "--years", 2, "--json")
    old, new = (tl.Markups(max_gap=12, trade_cost=cost).solve().moments for cost in (1.2746, 1.1))
    assert done.json["cap_sensitivity"]["markup_sd"] == pytest.approx(new["markup_sd"])
    (warning,) = about_the_cap(done.json["warnings"])
    effect = new["aggregate_markup"] - old["aggregate_markup"]
    table = tl.load_result(done.json["out"]).tables["cap_sensitivity"]
    assert table.at_larger_cap["effect_on_aggregate_markup"] == pytest.approx(effect)
    path = tl.solve_transition(tl.Markups(max_gap=6), {"trade_cost": 1.1})
    assert about_the_cap(path.warnings()) == [warning]
    assert about_the_cap(tl.simulate_transition(path, lines=200, years=2).warnings()) == [warning]


def test_a_change_that_brings_the_cap_into_play_is_a_warning():
    path = tl.solve_transition(tl.MarkupsTariffs(), {"foreign_labor": 2})
    assert "aggregate_markup" in about_the_cap(path.warnings())[0]


def test_a_search_checks_its_answer():
    with pytest.warns(tl.ModelWarning, match="depend on the cap.*at the answer subsidy=0.2"):
        search = tl.optimal_policy(Starter(max_gap=3), {"subsidy": [0.2]}, [50])
    assert len(about_the_cap(search.warnings())) == 1


def test_a_cap_is_found_under_any_name_and_kept_within_its_range():
    class Steps(tl.LadderModel):
        discount_rate: float = tl.parameter(0.05, "", "")
        sectors: int = tl.parameter(2, "", "no cap")
        rungs: int = tl.parameter(3, "", "the cap", le=5)

        def ladder(self):
            gap = np.arange(-self.rungs, self.rungs + 1)
            return tl.Ladder({"gap": gap}, [tl.Event("nothing", gap + self.rungs)], 0.1)

    class Intended(Starter):
        crowded_cap = 1

    assert larger_caps(Steps()) == {"rungs": 5}
    assert larger_caps(tl.Markups(max_gap=100)) == {"max_gap": 120}
    assert Intended(max_gap=1).solve().warnings() == []
    assert "not checked" in str(tl.TradePolicy(max_gap=100).solve())


def test_a_larger_model_without_an_equilibrium_is_a_warning():
    class Fragile(Starter):
        def flows(self, prices):
            if self.max_gap > 25:
                raise tl.SolveError("values are infinite")
            return super().flows(prices)

    assert "no equilibrium is found" in about_the_cap(Fragile().solve().warnings())[0]


def test_a_larger_model_that_is_refused_is_a_warning():
    class Tabulated(Starter):
        def flows(self, prices):
            if self.max_gap > 25:
                raise tl.InputError("profits are tabulated to 25 steps")
            return super().flows(prices)

    model = Tabulated()
    for result in (model.solve(), tl.solve_transition(model, {"subsidy": 0.1})):
        (warning,) = about_the_cap(result.warnings())
        assert "may depend" in warning and "tabulated to 25" in warning and "not checked" in warning
    verdicts = cross_checks(model, only=["cap"])
    assert "tabulated to 25" in verdicts.skipped["cap"] and all(verdicts.checks.values())


def test_a_subclass_that_brings_the_cap_into_play_is_a_warning():
    class Richer(tl.Markups):
        def flows(self, prices):
            flows = super().flows(prices)
            return replace(flows, profits=1.3 * flows.profits)

    assert "aggregate_markup" in about_the_cap(Richer().solve().warnings())[0]


def test_the_table_of_the_cap_is_in_the_units_of_the_moments(markups_economy):
    rows = markups_economy.report(figures=False).view("cap_sensitivity").rows
    label, unit, *values = rows[0]
    larger = tl.Markups(max_gap=50).solve()
    percent = [100 * one.moments["rd_share"] for one in (markups_economy, larger)]
    assert (label, unit) == ("R&D share", "%")
    assert [float(value) for value in values] == pytest.approx(percent, abs=1e-3)
