"""Every kind of result saves, loads, pickles, keeps its warnings, reports and draws."""

import pickle
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tradeladder as tl
from tradeladder.core.caught_warnings import recorded_warnings, with_warnings
from tradeladder.core.storage import provenance, save_dataset
from tradeladder.reporting.kinds import renderer_of
from tradeladder.reporting.tables import recorded_table, table_record, with_units
from tradeladder.reporting.terms import Vocabulary
from tradeladder.reporting.views import view_of

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format_1"
SMALL = tl.Markups(max_gap=2)
CAUTION = "take <care> with λ"


def small_run():
    with warnings.catch_warnings(action="ignore"):  # Measuring a panel knows nothing of its model.
        return tl.simulate(SMALL, 100, 3)


@cache
def small_transition():
    return tl.solve_transition(SMALL, {"trade_cost": 1.2}, step=0.5)


KINDS = {
    "economy": SMALL.solve,
    "run": lambda: tl.simulate(SMALL, 300, 3),
    "plan": lambda: tl.plan(SMALL),
    "moment_estimates": lambda: tl.bootstrap_moments(small_run(), draws=3),
    "paired_run": lambda: tl.simulate_transition(
        small_transition(), lines=50, years=2, replications=10
    ),
    "transition": small_transition,
    "closed_forms": lambda: tl.CreativeDestruction().solve(),
    "replication": lambda: tl.replicate("two_sector"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_result_does_what_a_result_does(kind, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as shown:
        result = KINDS[kind]()
    raised = {str(one.message) for one in shown if one.category is tl.ModelWarning}
    assert raised <= set(result.warnings())
    with_warnings(result, [CAUTION])  # Its markup must stay text in every copy and page.
    assert list(result.moment_table())[:4] == ["label", "unit", "value", "standard_error"]

    result.save(tmp_path / "result.nc")
    report = result.report(figures=False)
    folder = report.write(tmp_path / "out")
    assert "take &lt;care&gt; with λ" in (folder / "report.html").read_text("utf-8")
    copies = [tl.load_result(tmp_path / "result.nc"), tl.load_result(folder)]
    for copy in [*copies, *pickle.loads(pickle.dumps([result, copies[0]]))]:
        assert copy.kind == result.kind
        assert copy.warnings() == result.warnings()
        assert copy.provenance == result.provenance
        assert CAUTION in repr(copy) and "<care>" not in copy._repr_html_()
        xr.testing.assert_identical(copy.to_xarray(), result.to_xarray())
        assert_same_table(copy.moment_table(), result.moment_table())
        tables = copy.report(figures=False).tables
        for name, table in report.tables.items():
            assert_same_table(tables[name], table)
    if kind != "replication":  # Its charts take seconds, and test_replication.py draws them.
        assert isinstance(result.plot(), Figure)


def small_search(search, **grid):
    experiment = tl.Experiment(tl.TradePolicy(max_gap=8), "balanced", step=0.5)
    return search(experiment, horizons=[5], **grid)


STUDIES = {
    "optimum": lambda: small_search(tl.optimal_policy, subsidies=[0, 0.1]),
    "war": lambda: small_search(tl.policy_war, tariffs=[0, 0.1]),
    "calibration": lambda: tl.calibrate(
        {
            "model": SMALL,
            "free": {"step_size": [0.05, 0.12]},
            "targets": {"growth": {"value": 0.02, "standard_error": 0.001}},
            "search": {"local": True, "polish": 2},
        }
    ),
}


@pytest.mark.filterwarnings("ignore::tradeladder.ModelWarning")
@pytest.mark.parametrize("study", STUDIES)
def test_a_loaded_study_is_rendered_as_the_live_one(study, tmp_path):
    live = STUDIES[study]()
    live.save(tmp_path / "study.nc")
    loaded = tl.load_result(tmp_path / "study.nc")
    page, again = live.report(), renderer_of(loaded.to_xarray()).report()
    assert again.headline == page.headline
    assert again.notes == page.notes[: len(again.notes)]
    for name, table in page.tables.items():
        assert_same_table(again.tables[name], table)
    figures = loaded.report().figures
    assert list(figures) == list(page.figures)
    for name, figure in page.figures.items():
        for one, other in zip(figure.axes[0].lines, figures[name].axes[0].lines, strict=True):
            np.testing.assert_array_equal(one.get_xydata(), other.get_xydata())


def test_a_table_keeps_the_units_that_it_carries_whatever_its_columns_are_called():
    table = with_units(pd.DataFrame({"growth": [1.5], "share": [0.25]}), {"growth": "steps"})
    shares = with_units(table[["share"]], {"share": "fraction"})
    words = Vocabulary(tl.Markups)
    assert view_of(recorded_table(table_record(table)), words).header[0] == "Growth (steps)"
    assert view_of(recorded_table(table_record(shares)), words)[:2] == (["Share (%)"], [["25.00"]])


@pytest.mark.filterwarnings("ignore")
def test_the_folder_of_the_markups_command_draws_its_markups(tradeladder, tmp_path):
    firm, year = np.divmod(np.arange(200), 5)
    markups = np.linspace(1, 2, 200)
    firms = {"firm": firm, "year": 2000 + year, "sales": 100 * markups, "materials": 100.0}
    pd.DataFrame(firms).to_csv(tmp_path / "firms.csv", index=False)
    arguments = ["--method", "accounting", "--draws", 0, "--out", "out"]
    assert tradeladder("markups", "firms.csv", *arguments).status == 0
    bars = tl.load_result(tmp_path / "out").plot().axes[0].patches
    assert sum(bar.get_height() for bar in bars) == 196  # All but the outer 1% at each end.


def assert_same_table(one, other):
    assert one.to_csv(index=any(one.index.names)) == other.to_csv(index=any(other.index.names))


def test_a_warning_is_recorded_even_if_it_is_hidden_and_still_raises_if_asked():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("ignore")
        with recorded_warnings() as outer, recorded_warnings() as inner:
            warnings.warn("twice", stacklevel=1)
            warnings.warn("twice", stacklevel=1)
            with warnings.catch_warnings(action="ignore"):
                warnings.warn("dealt with", stacklevel=1)
    assert outer == inner == ["twice"] and not shown
    with warnings.catch_warnings(action="error"), recorded_warnings(), pytest.raises(UserWarning):
        warnings.warn("fatal", stacklevel=1)


def test_a_loaded_economy_has_its_numbers_and_figures_and_says_what_it_lacks(tmp_path):
    economy = tl.Markups().solve()
    economy.save(tmp_path / "economy.nc")
    loaded = tl.load_result(tmp_path / "economy.nc")
    assert loaded.moments == economy.moments
    assert tl.Markups(**loaded.parameters) == economy.parameters
    assert loaded.plot("markups_by_gap").axes[0].lines
    with pytest.raises(AttributeError, match="compute it again"):
        loaded.derivatives()
    with pytest.raises(tl.InputError, match="markups_by_gap"):
        loaded.plot("markups_by_gaps")


def test_a_released_run_loads_as_a_run_and_reports():
    run = tl.load_result(FIXTURES)
    assert isinstance(run, tl.Run) and len(run.panel()) and run.warnings() == []
    assert {"distribution", "values_and_policies"} <= set(run.report().figures)


@pytest.mark.parametrize(
    "damage", [{"report": "{"}, {"report": '{"a": 1}'}, {"warnings": "3"}, {"kind": "run"}]
)
def test_damaged_records_are_refused_on_loading(damage, tmp_path):
    attributes = provenance("economy", SMALL) | damage
    save_dataset(xr.Dataset(attrs=attributes), tmp_path / "bad.nc")
    with pytest.raises(tl.InputError, match="damaged"):
        tl.load_result(tmp_path / "bad.nc")


def test_a_folder_without_a_result_is_refused(tmp_path):
    with pytest.raises(tl.InputError, match="no saved result"):
        tl.load_result(tmp_path)


def test_a_command_that_makes_only_a_table_writes_it_so_that_it_loads(tradeladder, tmp_path):
    pd.DataFrame({"sector": [1, 2], "home": [9, 1], "foreign": [1, 9]}).to_csv(tmp_path / "p.csv")
    assert tradeladder("patent-gaps", "p.csv", "--max-gap", 2, "--out", "out").status == 0
    shares = tl.load_result(tmp_path / "out").tables["gaps"].share
    assert shares.sum() == pytest.approx(1) and list(shares) == list(shares[::-1])


def test_a_page_shows_the_source_and_labels_while_the_csv_keeps_its_columns(tmp_path):
    economy = tl.preset("markups_tariffs").solve()
    folder = economy.report(figures=False).write(tmp_path / "out")
    page = (folder / "report.html").read_text("utf-8")
    assert "extension" in page
    assert '<td>Growth</td><td class="unit">% a year</td>' in page
    assert list(pd.read_csv(folder / "moments.csv")) == ["moment", "value"]


def test_a_pickled_economy_is_still_guarded():
    solved = tl.Markups().solve()
    assert solved.table.outcome_rates.any()  # What was computed on demand is pickled too.
    economy = pickle.loads(pickle.dumps(solved))
    economy.table.quantities.clear()
    for array in (
        economy.values,
        economy.table.outcome_rates,
        next(iter(economy.table.quantities.values())),
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = np.nan


def test_importing_results_imports_nothing_that_draws():
    code = "import sys, abm; assert not {'matplotlib', 'jinja2'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
