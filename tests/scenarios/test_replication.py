import math
from dataclasses import replace
from functools import cache

import pytest

from scenarios.studies.replication import replicate
from scenarios.studies.replication.comparison import Printed, printed_values
from scenarios.studies.replication.results import MODELS

PRINTED = printed_values()


@cache
def rows(model):
    return replicate(model).table.set_index("name")


@pytest.mark.parametrize("model", MODELS)
def test_every_figure_matches_or_is_a_known_miss(model):
    expected = {
        f"{row.source}: {row.key}": (
            "not testable" if row.untestable else "differs" if row.differs else "match"
        )
        for row in PRINTED
        if row.model == model
    }
    assert expected
    assert rows(model).status.to_dict() == expected


def test_at_least_150_figures_match():
    assert sum((rows(model).status == "match").sum() for model in MODELS) >= 150


def test_every_printed_value_can_be_compared():
    for row in PRINTED:
        assert row.model in MODELS
        assert row.untestable or (math.isfinite(row.paper) and row.tolerance >= 0)


def test_the_status_follows_from_the_numbers_alone():
    printed = Printed("markups", "Table", "markup", 33.0, 0.4, "net %")
    assert printed.compare(1.334)["status"] == "match"
    assert printed.compare(1.3341)["status"] == "differs"
    assert printed.compare(math.nan)["status"] == "differs"
    assert "not expected" in printed.compare(2)["reason"]
    assert replace(printed, differs="Known.").compare(1.33)["status"] == "match"


def test_the_command_writes_a_report_and_lists_misses(tradeladder, tmp_path):
    done = tradeladder("replicate", "two_sector", "--json", "--out", "paper")
    assert done.status == 0
    figures = {figure["name"]: figure for figure in done.json["figures"]}
    assert figures["Table 9: rd_share"]["ours"] == pytest.approx(8.661, abs=5e-4)
    assert figures["Table 9: exports_over_imports"]["ours"] is None
    assert "no weight for the fringe" in (tmp_path / "paper/report.html").read_text()
    assert r"first\_exporting\_gap\_a" in (tmp_path / "paper/misses.tex").read_text()
    assert len(list(tmp_path.glob("paper/figures/*.png"))) == 11
    assert "first_exporting_gap_b" in tradeladder("replicate", "two_sector").out


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("ignore::analytic.ModelWarning")
def test_figures_have_labelled_curves(model):
    for figure in MODELS[model].figures().values():
        assert all(axes.get_xlabel() and axes.get_ylabel() and axes.lines for axes in figure.axes)


def test_an_unknown_model_is_refused(tradeladder):
    done = tradeladder("replicate", "markup")
    assert done.status == 2
    assert "did you mean 'markups'" in done.err
