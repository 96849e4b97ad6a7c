"""Calibrating the elements of a vector, and the size of a change."""

import re
from pathlib import Path

import pytest

import tradeladder as tl
from scenarios.inputs.scenario import Scenario
from scenarios.studies.calibration import load_problem
from tests.models import patents
from tests.models.patents import Patents

DATED = {"mean_lead": {"value": 1.0, "year": 3}}


def lead_after(model, to, year=3, **timing):
    return tl.solve_transition(model, to, **timing).moments_at(year)["mean_lead"]


def calibrated(**keys):
    keys = {"model": Patents(), "distance": "squares", "search": {"local": True}, **keys}
    return tl.calibrate(keys, threads=1)


def test_a_hidden_element_is_recovered_and_passed_on(tmp_path):
    lead = Patents(expiry=[0.1, 0.3, 0]).solve().moments["mean_lead"]
    targets = {"mean_lead": {"value": lead, "standard_error": 0.001}}
    found = calibrated(free={"expiry[1]": [0, 1]}, targets=targets)
    assert found.parameters.expiry == pytest.approx((0.1, 0.3, 0), abs=1e-6)
    found.report(figures=False).write(tmp_path / "fit")
    # With one target for one parameter, the target gets its own standard error back.
    table = tl.intervals(tmp_path / "fit", lambda model: model.solve().moments)
    assert table.standard_error["mean_lead"] == pytest.approx(0.001, rel=1e-3)
    with pytest.warns(tl.ModelWarning, match="no longer has its calibrated value"):
        assert not tl.load_scenario(tmp_path / "fit", {"expiry": [0.2]}).uncertainty.names


def test_a_parameter_and_the_size_of_its_change_are_recovered_together():
    truth = Patents(imitation=0.5)
    found = calibrated(
        free={"imitation": [0.3, 0.8], "to.imitation": [0.3, 1]},
        targets={
            "mean_lead": truth.solve().moments["mean_lead"],
            "later": {
                "moment": "mean_lead",
                "year": 3,
                "value": lead_after(truth, {"imitation": 0.7}),
            },
        },
    )
    assert found.estimates().estimate.tolist() == pytest.approx([0.5, 0.7], abs=1e-5)
    assert found.parameters.imitation == pytest.approx(0.5, abs=1e-5)
    assert not found.unidentified()


def test_a_hidden_change_in_an_element_from_a_file_to_its_transition(tradeladder):
    def lead(size):
        return lead_after(Patents(), {"expiry[1]": size, "subsidy": 0.1}, announced=1)

    Path("fit.toml").write_text(
        f"""model = '{patents.__file__}:Patents'
        distance = "squares"
        free.to."expiry[1]" = [0, 1]
        transition = {{ announced = 1, to = {{ subsidy = 0.1 }} }}
        targets.mean_lead = {{ value = {lead(0.3)}, year = 3, standard_error = 0.002 }}
        search.local = true"""
    )
    done = tradeladder("calibrate", "fit.toml", "--threads", 1, "--out", "fit", "--json")
    row = done.json["estimates"]["to.expiry[1]"]
    assert row["estimate"] == pytest.approx(0.3, abs=1e-5)
    slope = (lead(0.301) - lead(0.299)) / 0.002
    assert row["standard_error"] == pytest.approx(0.002 / abs(slope), rel=1e-3)
    assert done.json["parameters"]["expiry"] == [0.1, 0.05, 0]
    assert "from 0.05 to 0.3, a change of +0.25" in Path("fit/report.html").read_text()

    path = tradeladder("transition", "fit", "--horizon", 3, "--json").json
    effect = path["effect_intervals"]["mean_lead"]["3"]
    before = Patents().solve().moments["mean_lead"]
    assert before + effect["value"] == pytest.approx(lead(0.3), abs=1e-5)
    assert effect["standard_error"] == pytest.approx(0.002, rel=1e-2)
    # Nothing before the change was estimated.
    assert "intervals" not in tradeladder("solve", "fit", "--json").json


def test_a_change_that_no_target_can_see_is_not_identified():
    found = calibrated(
        free={"to.subsidy": [0, 0.5]}, targets={"mean_lead": {"value": 1.0, "year": 0}}
    )
    assert found.unidentified() == ["to.subsidy"]


def test_whole_vectors_stand_for_their_elements():
    keys = {"model": Patents(), "targets": DATED}
    tied = {"to.expiry": "to.expiry[0]"}
    problem = load_problem(
        keys | {"free": {"expiry": [0, 1], "to.expiry[0]": [0, 2]}, "tied": tied}
    )
    assert list(problem.free) == ["expiry[0]", "expiry[1]", "expiry[2]", "to.expiry[0]"]
    assert problem.transition == {"to": {"expiry[0]": 1, "expiry[1]": 1, "expiry[2]": 1}}


def test_a_path_keeps_its_years_in_a_scenario(tmp_path):
    transition = {"to": {0: {"subsidy": 0.1}, 2.5: {"expiry": [0.2, 0.3]}}}
    (tmp_path / "s.toml").write_text(Scenario(tl.Markups(), transition=transition).to_toml())
    assert tl.load_scenario(tmp_path / "s.toml").transition == transition


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"free": {"to.subsidi": [0, 0.5]}}, "did you mean 'subsidy'"),
        ({"free": {"to.subsidy": [0, 2]}}, "to.subsidy: subsidy must be"),
        ({"free": {"to.max_gap": [5, 9]}}, "not continuous"),
        ({"free": {"to.expiry[3]": [0, 1]}}, "there is no expiry[3]"),
        ({"free": {"expiry[3]": [0, 1]}}, "there is no expiry[3]"),
        ({"free": {"expiry": [0, 1], "expiry[0]": [0, 1]}}, "given twice"),
        ({"free": {"expiry": [0, 1]}, "tied": {"subsidy": "expiry"}}, "cannot follow"),
        ({"free": {"to.subsidy": [0, 0.5]}, "targets": {"growth": 0.02}}, "needs a year"),
        (
            {
                "free": {"to.subsidy": [0, 0.5]},
                "transition": {"to": {0: {"subsidy": 0.1}, 5: {"subsidy": 0}}},
            },
            "exactly one year",
        ),
    ],
)
def test_mistakes_are_named_before_the_search(keys, message):
    with pytest.raises(tl.InputError, match=re.escape(message)):
        load_problem({"model": Patents(), "targets": DATED, **keys})
