"""A closed economy of leaders and followers is the one that two labelled firms would give."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from released_starter import Starter as LabelledStarter

import tradeladder as tl
from scenarios.examples.acemoglu_akcigit import AcemogluAkcigit
from scenarios.examples.starter import Starter
from scenarios.studies.cross_checks.verdicts import cross_checks

CAP = 5


class Common(tl.LadderModel):
    """Steps, leapfrogging for a fee, entrants and expiry, with subsidies by lead."""

    closed = True
    crowded_cap = 1
    discount_rate: float = tl.parameter(0.05, "ρ", "", gt=0)
    risk_aversion: float = tl.parameter(2.0, "ψ", "", gt=0)
    step_size: float = tl.parameter(0.08, "λ", "", gt=0)
    subsidy: float = tl.parameter(0.2, "s", "", lt=1)
    fee: float = tl.parameter(0.1, "ζ", "")
    unknowns: ClassVar = {"wage": tl.Unknown(1.0, above=0)}

    def profits(self, own_lead):
        return 0.1 + 0.05 * np.tanh(own_lead / 2)

    def cost(self, prices, scale, own_lead):
        return tl.ResearchCost(scale * prices.wage, 1.8, self.subsidy / (1 + abs(own_lead)))


class ByLead(Common):
    def ladder(self):
        lead = np.arange(CAP + 1)
        events = [
            tl.Event("push", lead + 1, "leader", leader_steps=1, active=lead < CAP),
            tl.Event("chase", abs(lead - 1), "follower", follower_steps=1),
            tl.Event("leap", 1, "follower", follower_steps=lead + 1, active=lead > 0),
            tl.Event("entrant", 1, "follower", entry=True, follower_steps=lead + 1),
            tl.Event("expiry", 0, follower_steps=lead, active=lead > 0),
        ]
        return tl.Ladder({"lead": lead}, events, self.step_size)

    def flows(self, prices):
        lead = self.states["lead"]
        scales = {"push": 1, "chase": 1, "leap": 5, "entrant": 40}
        return tl.Flows(
            profits=self.profits(np.outer(lead, [1, -1])),
            costs={name: self.cost(prices, scale, lead) for name, scale in scales.items()},
            fixed_rates={"expiry": 0.05, "entrant": 0.01},
            payments={"leap": self.fee, "entrant": self.fee * (1 + lead) / 4},
        )

    def conditions(self, now):
        research = now.mean(now.research.sum(axis=1))
        return {"wage": 0.9 + research + 2 * now.growth - now.prices.wage}

    def consumption(self, now):
        return now.total(1.05 ** -self.states["lead"])

    def outcomes(self, now):
        lead = self.states["lead"]
        return tl.Outcomes(
            firms={"sales": 5 * self.profits(np.outer(lead, [1, -1])), "markup": 1.2},
            means={
                "entrants": now.rate("entrant"),
                "bought": now.chosen_rate("entrant"),
                "chasing": now.rate("chase"),
                "prize": now.gain("entrant"),
                "top_value": now.values[:, 0],
            },
            ratios={"weighted_lead": (lead, 1)},
        )


class ByGap(Common):
    def ladder(self):
        gap = np.arange(-CAP, CAP + 1)
        events = []
        for firm, sign in (("home", 1), ("foreign", -1)):
            lead = sign * gap
            for name, steps, active in (
                ("step", 1, lead < CAP),
                ("leap", 1 - lead, lead < 0),
                ("entrant", 1 - lead, lead <= 0),
                ("expiry", -lead, lead < 0),
            ):
                whose, to = None if name == "expiry" else firm, CAP + gap + sign * steps
                both, entry = (steps, 0)[::sign], name == "entrant"
                events.append(tl.Event(f"{firm}_{name}", to, whose, entry, *both, active=active))
        return tl.Ladder({"gap": gap}, events, self.step_size)

    def flows(self, prices):
        gap = self.states["gap"]
        half = np.where(gap == 0, 0.5, 1)
        scales = {"step": 1, "leap": 5, "entrant": 40 * half**-0.8}

        def for_both(by_name):
            return {f"{c}_{name}": v for name, v in by_name.items() for c in ("home", "foreign")}

        return tl.Flows(
            profits=self.profits(np.outer(gap, [1, -1])),
            costs=for_both({name: self.cost(prices, a, gap) for name, a in scales.items()}),
            fixed_rates=for_both({"expiry": 0.05, "entrant": 0.01 * half}),
            payments=for_both({"leap": self.fee, "entrant": self.fee * (1 + abs(gap)) / 4}),
        )

    def frontier(self):
        return (1 + self.step_size) ** np.maximum(-self.states["gap"], 0)

    def conditions(self, now):
        gap = self.states["gap"]
        pushes = now.rate("home_step") * (gap >= 0) + now.rate("foreign_step") * (gap <= 0)
        pushes += sum(
            now.rate(f"{c}_{e}") for c in ("home", "foreign") for e in ("leap", "entrant")
        )
        growth = np.log1p(self.step_size) * now.mean(pushes)
        if self.scaled:
            growth = (
                self.step_size * now.total(self.frontier() * pushes) / now.total(self.frontier())
            )
        return {"wage": 0.9 + now.mean(now.research.sum(axis=1)) + 2 * growth - now.prices.wage}

    def consumption(self, now):
        loss = 1.05 ** -abs(self.states["gap"])
        if self.scaled:
            return now.total(self.frontier() * loss)
        return now.mean(loss) * np.exp(now.mean(np.log(self.frontier())))

    def outcomes(self, now):
        gap = self.states["gap"]
        unit = self.frontier() if self.scaled else 1
        return tl.Outcomes(
            firms={"sales": 5 * self.profits(np.outer(gap, [1, -1])), "markup": 1.2},
            means={
                "entrants": now.rate("home_entrant") + now.rate("foreign_entrant"),
                "bought": now.chosen_rate("home_entrant") + now.chosen_rate("foreign_entrant"),
                "chasing": np.where(gap < 0, now.rate("home_step"), now.rate("foreign_step")),
                "prize": np.where(gap < 0, now.gain("home_entrant"), now.gain("foreign_entrant")),
                "top_value": np.where(gap < 0, now.values[:, 1], now.values[:, 0]),
            },
            ratios={"weighted_lead": (unit * abs(gap), unit)},
        )


class ScaledByLead(ByLead):
    scaled = True


class ScaledByGap(ByGap):
    scaled = True


@pytest.mark.parametrize(
    "models",
    [
        (Starter(max_gap=12, imitation=0.3), LabelledStarter(max_gap=12, imitation=0.3)),
        (ByLead(), ByGap()),
        (ScaledByLead(), ScaledByGap()),
    ],
)
def test_both_ways_of_writing_an_economy_agree(models):
    one, other = (model.solve() for model in models)
    assert one.moments == pytest.approx(other.moments, rel=1e-8, nan_ok=True)
    assert one.values == pytest.approx(other.values, rel=1e-8)
    assert one.distribution == pytest.approx(other.distribution, abs=1e-9)
    slopes = [economy.derivatives(parameters=["subsidy", "step_size"]) for economy in (one, other)]
    pd.testing.assert_frame_equal(*slopes, atol=1e-5)
    one, other = (tl.solve_transition(m, {2: {"subsidy": 0.4}}, start={"gap": -2}) for m in models)
    assert one.moments_at(3) == pytest.approx(other.moments_at(3), rel=1e-4, nan_ok=True)
    assert one.welfare_gain(30) == pytest.approx(other.welfare_gain(30), abs=1e-6)


def test_a_start_by_lead_gives_each_firm_half():
    expected = np.zeros(2 * CAP + 1)
    expected[[CAP - 2, CAP + 2]] = 0.5
    ladder = ByLead().solve().ladder
    for start in ({"lead": 2}, np.eye(CAP + 1)[2], pd.Series({2: 1.0}).rename_axis("lead")):
        assert ladder.distribution(start, np.ones(ladder.size)) == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "year"), [(ByLead, 0), (ByLead, 2), (ScaledByLead, 0)])
def test_a_new_step_size_leaves_the_frontier_where_it_is(kind, year):
    """Consumption over the frontier does not depend on the step here, so it does not jump."""
    path = tl.solve_transition(kind(), {year: {"step_size": 0.12}}, start={"gap": -3})
    at_change = path.log_consumption[path.times == year, 0]
    assert at_change == pytest.approx(at_change[0], abs=1e-6)
    assert path.log_consumption[0, 0] == pytest.approx(-3 * np.log(1.05))


def test_a_foreseen_step_size_is_the_same_whichever_firm_leads():
    change = {2: {"step_size": 0.12}}
    one, other = (tl.solve_transition(ScaledByLead(), change, start={"gap": g}) for g in (3, -3))
    assert one.moments_at(1) == pytest.approx(other.moments_at(1), rel=1e-3, nan_ok=True)
    assert one.welfare_gain(30) == pytest.approx(other.welfare_gain(30), abs=1e-4)


def test_a_leader_that_is_never_caught_needs_no_second_state():
    """With one lead and fixed rates, growth and the leader's value have closed forms."""

    class Replaced(tl.LadderModel):
        closed, crowded_cap = True, 1
        discount_rate: float = tl.parameter(0.05, "ρ", "")

        def ladder(self):
            entrant = tl.Event("entrant", 0, "leader", True, leader_steps=1, follower_steps=1)
            return tl.Ladder({"lead": [1]}, [entrant], 0.1)

        def flows(self, prices):
            return tl.Flows(profits=[[0.2, 0]], fixed_rates={"entrant": 0.15})

    economy = Replaced().solve()
    assert economy.values == pytest.approx(np.array([[0.2 / (0.05 + 0.15), 0]]))
    assert economy.moments["growth"] == pytest.approx(0.15 * np.log(1.1))


@pytest.mark.parametrize("model", [ByLead(), ScaledByLead()])
def test_the_cross_checks_hold(model):
    only = ["labels", "outcomes_reported", "engine_agrees", "world_agrees"]
    verdicts = cross_checks(model, {"step_size": 0.09}, only=only)
    assert all(verdicts.checks[name] for name in only), verdicts.findings


def changing(method, **changes):
    def changed(self, argument):
        return replace(getattr(Starter, method)(self, argument), **changes)

    return {method: changed}


def with_event(*arguments, **options):
    events = [tl.Event("copy", *arguments, **options)]
    return {
        "ladder": lambda self: tl.Ladder({"lead": [0, 1, 2]}, events, 0.1),
        "flows": lambda self, prices: tl.Flows(profits=0, fixed_rates={"copy": 1}),
    }


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"closed": False}, "closed = True"),
        ({"mirror": lambda self: [2, 1, 0]}, "neither `firms_differ` nor `mirror`"),
        ({"consumption": lambda self, now: [1, 1]}, "one number"),
        (changing("flows", profits=np.zeros((5, 2))), r"shape \(3, 2\)"),
        (changing("flows", profits=[[0.1, 0]] * 3), "lead of 0 .* differ in profits"),
        (changing("flows", payments={"leader_rd": 0.01}), "lead of 0 .* differ in events"),
        (changing("flows", payments={"home_rd": 1}), "home_rd"),
        (changing("outcomes", firms={"sales": [[1, 0]] * 3}), "lead of 0 .* differ in sales"),
        (with_event(0, "home"), "must be 'leader', 'follower' or None"),
        (with_event(0, "leader", home_steps=1), "leader_steps and follower_steps"),
        (with_event(0, "follower"), r"at lead 1: the next lead must be abs"),
        (with_event([1, 2, 2], "leader", leader_steps=[1, 1, 0]), "differ in events"),
    ],
)
def test_mistakes_are_named_in_the_models_own_terms(members, words):
    with pytest.raises(tl.InputError, match=words):
        type("Mine", (Starter,), {"__module__": __name__, **members})(max_gap=2).solve()


EXPIRING = {"jump_chance": 0, "expiry": [0.02] * 5}


@pytest.mark.filterwarnings("ignore::tradeladder.ModelWarning")
@pytest.mark.parametrize(
    ("changes", "growth", "wage_share"),
    [
        ({}, 0.01851040, 0.9516497),
        ({"expiry": [0.71, 0.08, 0, 0, 0]}, 0.02016680, 0.9623902),
        (EXPIRING | {"leapfrog_productivity": 0.5, "license_fee": 0.5}, 0.02565376, 0.9013436),
        (EXPIRING | {"research_elasticity": 0.2, "expiry": [0.1] * 5}, 0.03531442, 0.8616089),
    ],
)
def test_acemoglu_and_akcigits_balanced_paths(changes, growth, wage_share):
    """From an independent solution, and for the first two from Chikis et al.'s code too."""
    moments = AcemogluAkcigit(**changes).solve().moments
    assert moments["growth"] == pytest.approx(growth, abs=1e-8)
    # The manual promises five or six digits in prices where R&D costs have a curvature of 5.
    is_steep = "research_elasticity" in changes
    assert moments["wage_share"] == pytest.approx(wage_share, abs=1e-6 if is_steep else 1e-7)


@pytest.mark.filterwarnings("ignore::tradeladder.ModelWarning")
def test_weaker_patents_gain_at_first_and_lose_in_the_end():
    """From an independent solution, which is good to 0.005 point."""
    path = tl.solve_transition(AcemogluAkcigit(max_gap=20), {"expiry": [0.1] * 5})
    assert path.moments_at(2)["growth"] == pytest.approx(0.01754, abs=1e-5)
    assert path.welfare_gain(5) == pytest.approx(0.00665, abs=5e-5)
    assert path.welfare_gain(None) == pytest.approx(-0.00713, abs=5e-5)
