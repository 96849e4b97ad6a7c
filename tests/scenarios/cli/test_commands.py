import errno
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import analytic
from analytic import InputError, Markups
from scenarios import calibrate, load_run, load_scenario
from scenarios.studies.calibration import load_problem
from tradeladder.core.compiled import kernel
from tradeladder.core.storage import load_dataset, whole_file
from tradeladder.reporting.report import Report

ROOT = Path(__file__).parents[3]
SMALL = ("--lines", 4000, "--years", 5)


def test_list_describe_and_solve(tradeladder):
    assert "markups_export_cost" in tradeladder("list").out
    assert "λ" in tradeladder("describe", "markups").out
    solved = tradeladder("solve", "markups", "--set", "trade_cost=1.4519", "--json").json
    assert solved["moments"]["import_share"] == pytest.approx(0.23945 / 2, abs=1e-4)
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("elasticity=0.9", "> 1"),
        ("elasticty=7", "did you mean 'elasticity'"),
        ("trade_cost=nan", "trade_cost must"),
        ("trade_cost=1,3", "trade_cost must"),
        ("leader_weight=0.7", "< 0.5"),
        ("max_gap=10000000", "<= 120"),
        ("max_gap", "name=value"),
    ],
)
def test_bad_parameters_exit_with_status_2(tradeladder, change, cause):
    result = tradeladder("solve", "markups", "--set", change, "--json")
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_no_equilibrium_exits_with_status_1(tradeladder):
    result = tradeladder("solve", "two_sector", "--set", "entry_cost=4")
    assert result.status == 1
    assert "equilibrium" in result.err


def test_warnings_stay_out_of_the_json(tradeladder):
    result = tradeladder("solve", "markups", "--set", "leader_catch_up=0", "--json")
    assert result.json["diagnostics"]["mass_at_cap"] > 0.5
    assert "max_gap" in result.err


def test_a_saved_run_loads_whole_and_repeats(tradeladder, markups_economy):
    formats = ("--panel", "csv", "--panel", "stata", "--events")
    first = tradeladder("run", *SMALL, "--start", "gap=2", *formats, "--json").json
    assert first["passed"]
    folder = Path(first["out"])
    saved, fresh = load_run(folder), abm.simulate(markups_economy, 4000, 5, start={"gap": 2})
    xr.testing.assert_identical(saved.to_xarray(), fresh.to_xarray())
    pd.testing.assert_frame_equal(saved.panel(), fresh.panel())
    pd.testing.assert_frame_equal(saved.events(), fresh.events())
    for exported in (pd.read_csv(folder / "panel.csv"), pd.read_stata(folder / "panel.dta")):
        assert exported.sales.to_numpy() == pytest.approx(fresh.panel().sales.to_numpy())
    assert (folder / "report.html").read_text("utf-8").count("data:image/png") == 5
    assert load_scenario(folder / "run.nc").simulation["start"] == {"gap": 2}

    again = tradeladder("run", folder / "scenario.toml", "--json").json
    assert again["moments"] == first["moments"]
    assert again["out"] != first["out"]
    refused = tradeladder("run", "--out", folder)
    assert refused.status == 2
    assert load_run(folder).moments == first["moments"]


@pytest.mark.parametrize(
    "command",
    [
        "solve two_sector",
        "solve creative_destruction",
        "run creative_destruction --lines 300 --years 2 --replications 2",
        "transition creative_destruction --to tariff=0.2 --lines 300 --years 2 --replications 2",
        "transition two_sector --to constant_markups=false --lines 100 --years 2",
        "sweep creative_destruction --over tariff=0.2 --lines 300 --years 2",
        "policy --subsidies 0.2 --horizon 10",
    ],
)
def test_every_result_carries_its_format_and_parameters(tradeladder, command):
    assert tradeladder(*command.split(), "--out", "out").status == 0
    files = list(Path("out").glob("*.nc"))
    assert files
    for file in files:
        assert load_dataset(file).attrs["format_version"] == 1
        assert load_scenario(file).parameters.model_name in f"{command} trade_policy"


def test_commands_that_finish_together_each_get_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meanwhile = Report("first", files={"x": lambda _: Report("second").write_numbered("run")})
    assert meanwhile.write_numbered("run") == Path("outputs/run-2")
    monkeypatch.setattr("os.path.lexists", lambda _: False)
    assert Report("third").write_numbered("run") == Path("outputs/run-3")
    assert "second" in Path("outputs/run-1/report.html").read_text()


def test_the_version_is_the_packages(tradeladder):
    assert tradeladder("--version").out == f"tradeladder {analytic.__version__}\n"


def test_every_data_file_ships_in_the_wheel():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "package-data"
    ]["*"]
    files = [file for kind in ("html", "toml") for file in (ROOT / "scenarios").rglob(f"*.{kind}")]
    packages = [file.parent for file in (ROOT / "scenarios").rglob("__init__.py")]
    assert files and set(files) <= {f for one in packages for p in patterns for f in one.glob(p)}


def test_users_text_stays_text(tmp_path):
    text = "=1+1<script>\\input{x}"
    Report(text, [text], {"firms": pd.DataFrame({"firm": [text], "x": [-1.0]})}).write(tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert "\\input" not in (tmp_path / "firms.tex").read_text()
    assert pd.read_csv(tmp_path / "firms.csv").iloc[0].tolist() == [f"'{text}", -1.0]


def test_a_full_disk_leaves_earlier_results_intact(tmp_path, markups_economy):
    def fill_disk(path):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    run = abm.simulate(markups_economy, 100, 2)
    run.save(tmp_path / "run.nc")
    with pytest.raises(InputError, match="exists"):
        run.save(tmp_path / "run.nc")
    with (
        pytest.raises(OSError, match=r"No space.*run\.nc"),
        whole_file(tmp_path / "run.nc", overwrite=True) as partial,
    ):
        fill_disk(partial)
    with pytest.raises(OSError, match="No space"):
        Report("title", files={"data": fill_disk}).write(tmp_path / "report")
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    assert load_run(tmp_path / "run.nc").moments == run.moments


def test_a_kill_in_mid_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "result").write_text("earlier")
    script = (
        "import os, sys; from tradeladder.core.storage import whole_file\n"
        "with whole_file(sys.argv[1], overwrite=True) as p: p.write_text('half'); os._exit(9)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script, tmp_path / "result"], cwd=ROOT).returncode
        == 9
    )
    assert (tmp_path / "result").read_text() == "earlier"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenario_files_as_editors_save_them(tmp_path, encoding):
    text = 'title = "España"\r\nmodel = "markups"\r\n[parameters]\r\ntrade_cost = 1.3\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.title, scenario.parameters) == ("España", Markups(trade_cost=1.3))


KEYS = ["model", "title", "parameters", "simulation", "format_version", "modle"]
KEYS += ["parameters.max_gap", "parameters.self", "simulation.line"]
VALUES = ["0", "-1.5", "nan", "true", "[1]", "1979-05-27", "1,5", "'a", ""]


@settings(max_examples=100)
@given(st.sampled_from(KEYS), st.sampled_from(VALUES))
def test_malformed_scenarios_get_a_clear_error(tmp_path_factory, key, value):
    path = tmp_path_factory.mktemp("scenario") / "s.toml"
    path.write_text("model = 'markups'\n" * (key != "model") + f"{key} = {value}\n")
    with pytest.raises(InputError, match=rf"{key.split('.')[-1]}|line \d|end of document"):
        load_scenario(path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text("format_version = 2\nmodel = 'markups'")
    with pytest.raises(InputError, match="upgrade"):
        load_scenario(tmp_path / "s.toml")


def test_format_version_1_still_opens():
    folder = ROOT / "tests" / "fixtures" / "format_1"
    run, scenario = load_run(folder), load_scenario(folder / "scenario.toml")
    assert scenario.parameters.to_dict().items() >= run.parameters.items()
    assert scenario.simulation["lines"] == run.settings["lines"] == 20
    assert run.panel().shape == (2 * 20 * 4, 19)
    assert run.events().entry.dtype == bool
    assert run.moments["entry_rate"]["exact"] == pytest.approx(
        scenario.parameters.solve().moments["entry_rate"]
    )


def test_a_checkpoint_of_format_version_1_still_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_1", tmp_path / "saved")
    scenario, tasks = load_scenario(folder / "scenario.toml"), []
    resumed = abm.simulate(
        scenario.parameters,
        **scenario.simulation,
        checkpoint=folder / "checkpoint",
        progress=lambda done, total: tasks.append((done, total)),
    )
    assert tasks == [(3, 3)]
    assert resumed.to_pandas().simulated.to_dict() == pytest.approx(
        load_run(folder).to_pandas().simulated.to_dict()
    )


def test_a_calibration_of_format_version_1_still_resumes(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "format_1", tmp_path / "saved")
    problem = load_problem(folder / "calibration.toml")
    assert list(problem.targets) == ["yearly_entry_rate"] and problem.target_covariance() > 0
    monkeypatch.setattr("scenarios.studies.calibration.objective.evaluate", pytest.fail)
    found = calibrate(problem, checkpoint=folder / "calibration-checkpoint")
    assert found.evaluations == 4


def python(script, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", script], cwd=ROOT, env=os.environ | environment, text=True
    )


def test_help_imports_nothing_heavy():
    script = (
        "import sys, contextlib; from scenarios.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "print({'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert python(script).endswith("set()\n")


def test_a_second_run_compiles_nothing():
    script = "import abm, analytic; abm.simulate(analytic.Markups(), 10, 2).panel()"
    python(script)
    log = python(script, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in log
    assert "saved" not in log


def test_kernels_compile_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # Numba finds no folder for this source.
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(namespace["double"], cache=True)
    assert kernel(namespace["double"])(2) == 4
