"""The second release's stored files: how they were written, and what each gives when opened.

A reader takes the fixtures' folder, and returns flat values that the release also gave.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import tomli_w

import abm
import analytic
import scenarios

from .draws import estimates, eventful_world, table_sums, weighted_sum, world_history
from .surface import CALIBRATION, FIXTURES, MODEL_FILES, firm_panel, json_of, own_model

EXAMPLES = {
    "starter": ({}, {"subsidy": 0.2}),
    "akcigit_ates": ({"max_gap": 30}, {"profit_tax": 0.2}),
    "liu_mian_sufi": ({"max_gap": 15}, {"imitation": 0.05}),
    "markups_tariffs": ({"max_gap": 3}, {"tariff": 0.1}),
}
"""The released model files, each with the settings and the change of its pinned transition."""


def _small():
    return analytic.Markups(max_gap=2)


def _transition():
    return analytic.solve_transition(_small(), {"trade_cost": 1.2}, step=1)


def _experiment():
    return analytic.Experiment(analytic.TradePolicy(max_gap=8), "balanced", step=0.5)


def _world_run():
    world, twin = eventful_world(100, max_gap=2)
    return world.to_run(baseline=twin)


def _dynamics():
    return abm.firm_dynamics(firm_panel(), statistics=["growth_sd", "rank_persistence"], draws=5)


RESULTS = {
    "economy": lambda: _small().solve(),
    "closed_economy": lambda: own_model("starter", max_gap=4).solve(),
    "closed_forms": lambda: analytic.CreativeDestruction().solve(),
    "transition": _transition,
    "simulated_transition": lambda: analytic.solve_transition(
        analytic.CreativeDestruction(), {"tariff": 0.3}, lines=400, years=3, replications=2
    ),
    "paired_run": lambda: abm.simulate_transition(_transition(), lines=50, years=2),
    "world_run": _world_run,
    "varieties_run": lambda: abm.simulate(analytic.CreativeDestruction(), 400, 6, replications=2),
    "plan": lambda: analytic.plan(_small()),
    "comparison": lambda: scenarios.compare([_small(), _small().replace(trade_cost=1.2)]),
    "compared_changes": lambda: scenarios.compare(
        _small(), [{"trade_cost": 1.2}, {"trade_cost": 1.4}], horizons=[5]
    ),
    "optimum": lambda: scenarios.optimal_policy(_experiment(), horizons=[5], subsidies=[0, 0.1]),
    "war": lambda: scenarios.policy_war(_experiment(), horizons=[5], tariffs=[0, 0.1]),
    "sweep": lambda: scenarios.sweep(
        _small(), {"trade_cost": [1.2, 1.3]}, simulation={"lines": 50, "years": 2}
    ),
    "moment_estimates": lambda: abm.bootstrap_moments(firm_panel(), draws=5),
    "firm_dynamics": _dynamics,
    "replication": lambda: scenarios.replicate("two_sector"),
}


def _saved_result(path):
    result = scenarios.load_result(path)
    found = {"kind": result.kind, "model": result.provenance.get("model")}
    found |= {f"warned/{text}": True for text in result.warnings()}
    found |= {f"parameter/{name}": value for name, value in result.parameters.items()}
    found |= table_sums("moments", result.moment_table())
    for name, variable in result.to_xarray().data_vars.items():
        numeric = variable.dtype.kind in "biuf"
        found[f"data/{name}"] = weighted_sum(variable) if numeric else variable.size
    if result.kind not in ("run", "sweep"):  # Their tables are made afresh from the data.
        for name, table in result.tables.items():
            found |= table_sums(f"table/{name}", table)
    with tempfile.TemporaryDirectory() as folder:
        again = scenarios.load_result(result.report(figures=False).write(Path(folder, "page")))
    return found | table_sums("moments after writing", again.moment_table())


def _run_folder(folder):
    run = scenarios.load_run(folder / "run")
    scenario = scenarios.load_scenario(folder / "run" / "scenario.toml")
    again = abm.simulate(scenario.parameters, **scenario.simulation)
    found = _saved_result(folder / "run") | estimates(again)
    found |= table_sums("panel", run.panel()) | table_sums("events", run.events())
    measured = abm.panel_moments(abm.Panel(folder / "run" / "panel.parquet"))
    return found | {f"measured/{name}": value for name, value in measured.items()}


def _paired_panel(folder):
    chunks = abm.Panel(folder / "paired_panel.parquet").chunks()
    panel = pd.concat(chunks)
    return table_sums("policy", panel[panel.series == "policy"]) | table_sums("both", panel)


def _model_folder(folder):
    scenario = folder / "fitted" / "scenario.toml"
    model = scenarios.load_scenario(scenario).parameters
    growth = scenarios.intervals(scenario, lambda one: one.solve().moments["growth"])
    return (
        _saved_result(folder / "fitted")
        | {f"scenario/{name}": value for name, value in model.to_dict().items()}
        | table_sums("intervals", growth)
    )


def _targets(file, use):
    """What a calibration reads from a targets file. The distance depends on its covariance."""
    found = scenarios.calibrate(
        {
            "model": _small(),
            "distance": "optimal",
            "targets_file": str(file),
            "use": use,
            "free": {"entrant_cost": [10, 60]},
            "search": {"local": True, "polish": 0},
        }
    )
    return found.moment_table()["data"].to_dict() | {"distance": found.start_distance}


def _model_file(name):
    economy = own_model(name).solve()
    settings, change = EXAMPLES[name]
    path = analytic.solve_transition(own_model(name, **settings), change)
    return {
        "growth": economy.moments["growth"],
        "values": weighted_sum(economy.values),
        "rates": weighted_sum(economy.table.rates),
        "distribution": weighted_sum(economy.distribution),
        "growth after the change": path.final.moments["growth"],
        **{f"welfare over {years} years": path.welfare_gain(years) for years in (10, 50)},
    }


def _own_world():
    model = own_model("starter", max_gap=6)
    world = abm.World(model.solve(), lines=100, seed=7)
    world.collect(every=0.5, lead=lambda w: w.lines.gap.abs().mean())
    world.advance(1)
    world.scale_rate("home_rd", 2.0, years=3)
    world.trigger("foreign_rd", where="gap > 0")
    world.advance(1)
    world.switch(model.replace(subsidy=0.2).solve())
    world.advance(1)
    return world


def _resumed_world(path, *models):
    world = abm.World.load(path, *models)
    found = {"time": world.time, "subsidy": world.parameters.subsidy}
    found |= {f"collected/{name}": weighted_sum(one) for name, one in world.collected.items()}
    found |= table_sums("interventions", world.interventions)
    world.advance(3)
    return found | world_history(world)


def _run_job(model, **work):
    return estimates(abm.simulate(model, 200, 6, seed=7, replications=3, threads=1, **work))


def _sweep_job(model, name, values, **work):
    grid = scenarios.sweep(model, {name: values}, **work)
    return {moment: weighted_sum(grid[moment]) for moment in ("growth", "aggregate_markup")}


def _calibration_job(search, **work):
    found = scenarios.calibrate(CALIBRATION | {"search": search}, **work)
    return {"step_size": found.parameters.step_size, "evaluations": found.evaluations}


def _own_tariffs():
    return own_model("markups_tariffs", max_gap=3, foreign_labor=1.2)


_EVOLUTION = {"seed": 1, "population": 5, "generations": 2, "polish": 0}
JOBS = {
    "run": lambda **work: _run_job(analytic.TradePolicy(max_gap=8), **work),
    "varieties_run": lambda **work: _run_job(analytic.CreativeDestruction(), **work),
    "own_run": lambda **work: _run_job(_own_tariffs(), **work),
    "sweep": lambda **work: _sweep_job(_small(), "trade_cost", [1.1, 1.2, 1.3, 1.4], **work),
    "own_sweep": lambda **work: _sweep_job(_own_tariffs(), "tariff", [0, 0.1, 0.2], **work),
    "local_search": lambda **work: _calibration_job({"local": True, "polish": 2}, **work),
    "evolution": lambda **work: _calibration_job(_EVOLUTION, **work),
}
"""Work that takes `checkpoint` and `progress`. The fixtures hold each as it was when stopped."""

READERS = {
    **{
        f"saved {name}": lambda folder, name=name: _saved_result(folder / "results" / f"{name}.nc")
        for name in RESULTS
    },
    "run folder": _run_folder,
    "paired panel": _paired_panel,
    "model folder": _model_folder,
    "targets of moments": lambda folder: _targets(
        folder / "moments_targets.toml", ["export_share", "aggregate_markup"]
    ),
    "targets of dynamics": lambda folder: _targets(folder / "dynamics_targets.toml", ["growth_sd"]),
    "world": lambda folder: _resumed_world(folder / "world.nc"),
    "own world": lambda folder: _resumed_world(folder / "own_world.nc", type(own_model("starter"))),
    **{f"{name}.py": lambda _, name=name: _model_file(name) for name in EXAMPLES},
}


class _Stopped(Exception):
    pass


def _write_checkpoint(job, folder):
    def stop_after_two_tasks(*_):
        if len(list(folder.rglob("task-*.npz"))) >= 2:
            raise _Stopped

    with contextlib.suppress(_Stopped):
        job(checkpoint=folder, progress=stop_after_two_tasks)
        raise AssertionError(f"{folder.name} finished before it could be stopped")


def _keep(source, target, *names):
    """Of a command's folder, only the files that are read back."""
    (FIXTURES / target).mkdir()
    for name in names:
        shutil.copy(Path(source, name), FIXTURES / target)


def _write_folders():
    json_of("run trade_policy --set max_gap=8 --lines 30 --years 3 --events --out run")
    _keep("run", "run", "run.nc", "scenario.toml", "panel.parquet", "events.parquet")

    shutil.copy(MODEL_FILES / "starter.py", "mine.py")
    fit = CALIBRATION | {"model": "mine.py", "free": {"research_cost": [0.2, 20.0]}}
    Path("fit.toml").write_text(tomli_w.dumps(fit | {"search": {"local": True}}))
    json_of("calibrate fit.toml --threads 1 --out fitted")
    _keep("fitted", "fitted", "calibration.nc", "scenario.toml", "mine.py")

    run = abm.simulate(_small(), 100, 3)
    run.write_panel("panel.parquet")
    json_of("moments panel.parquet --draws 20 --out moments")
    shutil.copy("moments/targets.toml", FIXTURES / "moments_targets.toml")
    firm_panel().query("year < 2003")[["firm", "year", "sales"]].to_csv("firms.csv", index=False)
    json_of("dynamics firms.csv --draws 20 --out dynamics")
    shutil.copy("dynamics/targets.toml", FIXTURES / "dynamics_targets.toml")


def write_fixtures(source):
    """Write all fixtures afresh, with the release whose files are in the folder `source`."""
    for old in FIXTURES.iterdir():
        if old.is_dir():
            shutil.rmtree(old)
        elif old.name != "ruff.toml":
            old.unlink()
    MODEL_FILES.mkdir()
    for file in (*source.glob("scenarios/examples/*.py"), *source.glob("analytic/models/mark*.py")):
        shutil.copyfile(file, MODEL_FILES / file.name)

    (FIXTURES / "results").mkdir()
    for name, compute in RESULTS.items():
        compute().save(FIXTURES / "results" / f"{name}.nc")
    abm.simulate_transition(_transition(), lines=10, years=2).write_panel(
        FIXTURES / "paired_panel.parquet"
    )
    eventful_world(100, max_gap=2)[0].save(FIXTURES / "world.nc")
    _own_world().save(FIXTURES / "own_world.nc")
    for name, job in JOBS.items():
        _write_checkpoint(job, FIXTURES / "checkpoints" / name)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_folders()
