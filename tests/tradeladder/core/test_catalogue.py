import dataclasses
import json
import pickle
import tomllib

import pytest
from typer.testing import CliRunner

import abm
import analytic
from analytic import InputError, Moment
from analytic.models import BUILT_IN
from scenarios.cli import app
from scenarios.studies.calibration.target_files import moment_targets
from tradeladder.core.catalogue import PREFIX_WORDING, SHARED, describe_moment, listed_moments

TIED = Moment("tied", "Tied lines", "fraction", "share of lines with a gap of zero")


class Mine(analytic.Markups):
    own_moments = (TIED,)


def small(kind):
    return kind(max_gap=3) if "max_gap" in kind.model_fields else kind()


def described(name):
    result = CliRunner().invoke(app, ["describe", name, "--json"])
    return {row["name"]: row for row in json.loads(result.stdout)["moments"]}


def undeclared(names, model):
    entries = [describe_moment(name, model) for name in names]
    return [entry.name for entry in entries if not (entry.unit and entry.definition)]


@pytest.mark.filterwarnings("ignore:.*cap")
@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.model_name)
def test_every_reported_moment_has_an_entry_and_describe_lists_just_those(kind):
    model = small(kind)
    run = abm.simulate(model.solve(), lines=200, years=5, seed=1, replications=2)
    steady = {*model.solve().moments, *run.moments}
    if kind.needs_simulation:
        sizes = {"lines": 200, "years": 5, "replications": 2}
        on_path = set(abm.creative_destruction.transition(model, model, **sizes).data_vars)
    else:
        path = analytic.solve_transition(model, {"step_size": model.step_size}, start="balanced")
        on_path = set(path.moments_at(0))
    assert not undeclared({*steady, *on_path, *abm.panel_moments(run)}, model)
    listed = described(kind.model_name).keys()
    assert steady <= listed
    # R&D labor takes firms that choose their arrival rates, which is slow to solve.
    elsewhere = {"research_labor", "foreign_research_labor", "growth_since_news"}
    assert listed - steady - on_path <= elsewhere


def test_a_name_that_two_models_have_is_shared():
    owners = {}
    for kind in BUILT_IN:
        for name in listed_moments(kind):
            if not describe_moment(name).definition:
                assert owners.setdefault(name, kind) is kind, name
    assert owners


def test_prefixes_combine():
    entry = describe_moment("baseline_foreign_growth")
    assert entry.axis_label == "Growth, Foreign without the change (per year)"
    assert describe_moment("five_year_job_creation").unit == "per five years"
    assert describe_moment("effect_on_tied", Mine()).attributes["units"] == "fraction"


@pytest.mark.parametrize("name", ["my_ratio", "foreign_", "_", "foreign_my_ratio"])
def test_an_undeclared_name_claims_no_unit(name):
    entry = describe_moment(name, Mine)
    assert (entry.name, entry.unit, entry.definition) == (name, "", "")
    assert entry.label and entry.axis_label == entry.label


def test_own_entries_stay_with_their_model_and_add_to_its_parents():
    assert describe_moment("tied", Mine()) == pickle.loads(pickle.dumps(TIED))
    assert not describe_moment("tied", analytic.Markups()).unit
    assert listed_moments(Mine).keys() == {"tied", *listed_moments(analytic.Markups)}


@pytest.mark.parametrize("prefix", ["", *PREFIX_WORDING])
def test_a_shared_name_cannot_be_redefined(prefix):
    with pytest.raises(InputError, match="one meaning in every model"):
        Moment(f"{prefix}growth", "Mine", "percent", "something else")


def test_a_model_without_owners_keeps_its_own_products_per_firm():
    own = Moment("products_per_firm", "Products, assumed", "count", "the same in every line")

    class Forced(analytic.MarkupsTariffs):
        own_moments = (own,)

        def outcomes(self, now):
            return dataclasses.replace(super().outcomes(now), means={own.name: 3.0})

    model = Forced(max_gap=3)
    assert describe_moment(own.name, model) == own
    assert model.solve().moments[own.name] == pytest.approx(3)
    assert abm.simulate(model, lines=50, years=2).moments[own.name]["simulated"] == pytest.approx(3)


@pytest.mark.parametrize("fields", [("", "A", "", ""), ("a", "A\nB", "", ""), ("a", "A", None, "")])
def test_a_malformed_entry_is_refused(fields):
    with pytest.raises(InputError, match="a moment"):
        Moment(*fields)


@pytest.mark.parametrize("entries", [TIED, ["tied"], [TIED, Moment("tied", "Other", "", "")]])
def test_a_malformed_list_is_refused(entries):
    with pytest.raises(InputError, match="own_moments of Wrong"):
        listed_moments(type("Wrong", (), {"own_moments": entries}))


def test_target_files_use_the_models_names_and_say_what_they_are():
    run = abm.simulate(analytic.Markups().solve(), lines=300, years=4, seed=1)
    found = abm.bootstrap_moments(run, draws=5)
    text = moment_targets(found).toml()
    saved = tomllib.loads(text)
    assert saved["targets"]["yearly_entry_rate"]["value"] == found.moments["entry_rate"]
    assert "# Average markup (gross)\n[targets.average_markup]\n" in text
    with_counterpart = {name for name, entry in SHARED.items() if entry.panel_name}
    assert set(saved["targets"]) == with_counterpart
    assert saved["covariance"]["names"] == list(saved["targets"])
    assert "targets" in tomllib.loads(moment_targets(abm.bootstrap_moments(run, draws=0)).toml())
