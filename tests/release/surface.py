"""What a release offers: public names, their arguments and members, flags and JSON keys."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
import typer

import abm
import analytic
import empirics
import scenarios
import scenarios.scripts
from scenarios.cli import app, main

FIRST, SECOND = RELEASES = ("8fe46a0", "4fd9e75")
FIXTURES = Path(__file__).parents[1] / "fixtures" / SECOND
MODEL_FILES = FIXTURES / "models"

_FIRST_PACKAGES = ("analytic", "abm", "scenarios", "empirics", "abm.creative_destruction")
PACKAGES = {FIRST: _FIRST_PACKAGES, SECOND: (*_FIRST_PACKAGES, "tradeladder")}


def own_model(name, **changes):
    """The model in one of the second release's files, as a user who copied it would load it."""
    return scenarios.load_scenario(MODEL_FILES / f"{name}.py", changes).parameters


def arguments(function):
    """Each argument's name, kind and default. A default that is no plain value reads "object"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, _default(p.default)] for p in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "object"


def _is_method(attribute):
    return inspect.isroutine(attribute) and callable(attribute)  # A cached property is no method.


def members(thing):
    """Our own public attributes of a class or an instance, with the arguments of methods."""
    cls = thing if inspect.isclass(thing) else type(thing)
    ours = [base for base in cls.__mro__ if base.__module__.startswith(PACKAGES[SECOND])]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if thing is not cls:
        names |= set(getattr(thing, "__dict__", ()))
    return {
        name: arguments(getattr(cls, name)) if _is_method(getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") and name not in ("model_config", "model_post_init")
    }


def public_names(release):
    found = {}
    for package in PACKAGES[release]:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            entry = found[f"{package}.{name}"] = {}
            if inspect.isclass(thing) and issubclass(thing, analytic.Parameters):
                entry["defaults"] = {row["name"]: row["default"] for row in thing.describe()}
            elif callable(thing):
                entry["arguments"] = arguments(thing)
            if inspect.isclass(thing):
                entry["members"] = members(thing)
    return found


def returned_objects(release):
    """One of each kind of object that a public call returns."""
    return _first_objects() | (_second_objects() if release == SECOND else {})


@cache
def _first_objects():
    economy = analytic.Markups(max_gap=4).solve()
    run = abm.simulate(economy, 300, 3)
    experiment = analytic.Experiment(analytic.TradePolicy(max_gap=8), "balanced", step=0.5)
    firms = firm_panel()
    with tempfile.TemporaryDirectory() as folder:
        firms.to_csv(Path(folder, "firms.csv"), index=False)
        table = empirics.read_table(Path(folder, "firms.csv"), numbers=["sales"])
    calibration = scenarios.calibrate(CALIBRATION)
    return {
        "economy": economy,
        "event_table": economy.table,
        "firm_outcomes": economy.table.firms,
        "ladder": economy.ladder,
        "closed_forms": analytic.CreativeDestruction().solve(),
        "plan": analytic.plan(economy),
        "experiment": experiment,
        "state_at_change": experiment.at_change,
        "records": run.records(),
        "cross_section": run.validate().cross_section,
        "moment_estimates": abm.bootstrap_moments(firms, draws=3),
        "markup_estimates": empirics.estimate_markups(firms, draws=0),
        "table": table,
        "scenario": scenarios.load_scenario("markups"),
        "calibration": calibration,
        "problem": calibration.problem,
        "report": calibration.report(),
        "optimum": scenarios.optimal_policy(experiment, horizons=[5], subsidies=[0, 0.1]),
        "war": scenarios.policy_war(experiment, horizons=[5], tariffs=[0, 0.1]),
        "replication": scenarios.replicate("two_sector"),
    }


def _second_objects():
    model = analytic.Markups(max_gap=4)
    path = analytic.solve_transition(model, {"trade_cost": 1.2}, step=0.5)
    paired = abm.simulate_transition(path, lines=100, years=2)
    world = abm.World(path.final, lines=50)
    world.advance(2)
    varieties = analytic.CreativeDestruction()
    return {
        "closed_economy": own_model("starter", max_gap=6).solve(),
        "transition": path,
        "simulated_transition": analytic.solve_transition(
            varieties, {"tariff": 0.3}, lines=400, years=3, replications=2
        ),
        "run": abm.simulate(path.final, 100, 2),
        "paired_run": paired,
        "validation": paired.validate(),
        "world": world,
        "world_run": world.to_run(),
        "animation": world.animate(every=2),
        "panel": abm.Panel(FIXTURES / "run" / "panel.parquet"),
        "market": analytic.bertrand_market(np.zeros((1, 2)), 0.4, 5),
        "comparison": scenarios.compare([model, model.replace(trade_cost=1.2)]),
        "firm_dynamics": abm.firm_dynamics(firm_panel(), draws=2),
        "sweep": scenarios.sweep(model, {"trade_cost": [1.2, 1.3]}),
        "saved_result": scenarios.load_result(FIXTURES / "results" / "transition.nc"),
        "saved_sweep": scenarios.load_result(FIXTURES / "results" / "sweep.nc"),
    }


def flags():
    """Each command's positional arguments in order, and its options."""
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "options": sorted(o for p in command.params for o in p.opts if o.startswith("--")),
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def scripts():
    return sorted(module.name for module in pkgutil.iter_modules(scenarios.scripts.__path__))


CALIBRATION = {
    "model": "markups",
    "parameters": {"max_gap": 4},
    "free": {"step_size": [0.05, 0.12]},
    "targets": {"growth": {"value": 0.02, "standard_error": 0.001}},
    "search": {"local": True, "polish": 2},
}
_SMALL = "--set max_gap=4"
_SHORT = "--set max_gap=8 --start balanced --horizon 5"
_FIRST_COMMANDS = [
    "list",
    "describe markups",
    f"solve markups {_SMALL}",
    "solve two_sector",
    "solve trade_policy",
    "solve creative_destruction",
    f"run markups {_SMALL} --lines 500 --years 3",
    "run creative_destruction --lines 400 --years 6 --replications 2",
    f"transition markups {_SMALL} --to trade_cost=1.2 --lines 500 --years 2",
    "transition trade_policy --to subsidy=0.1 --horizon 10",
    "transition creative_destruction --to tariff=0.3 --lines 400 --years 3 --replications 2",
    f"policy {_SHORT} --subsidies 0,0.1",
    f"policy {_SHORT} --instrument tariff --nash --tariffs 0:0.1:0.1",
    f"planner {_SMALL}",
    f"sweep markups {_SMALL} --over trade_cost=1.1:1.3:2 --lines 200 --years 2 --threads 1",
    "calibrate fit.toml --threads 1",
    "replicate two_sector",
    "moments firms.csv --draws 5",
    "markups firms.csv --draws 2",
    "shocks trade.csv --start 2000 --end 2005",
    "regress firms.csv trade.csv --outcome sales --start 2000 --end 2005 "
    "--instrument import_instrument",
    "patent-gaps patents.csv --max-gap 2",
]
_CLOSED = "starter.py --set max_gap=6"
_SECOND_COMMANDS = [
    "new mine.py",
    "describe starter.py",
    f"solve markups_tariffs {_SMALL} --derivatives",
    f"solve {_CLOSED}",
    f"run {_CLOSED} --lines 500 --years 3",
    f"transition {_CLOSED} --to subsidy=0.2 --lines 500 --years 2",
    f"policy {_CLOSED} --over subsidy=0,0.2 --horizon 5 --threads 1",
    f"sweep {_CLOSED} --over subsidy=0,0.2 --threads 1",
    f"compare {_CLOSED} --to subsidy=0.1,0.2 --horizon 5",
    f"compare markups markups_tariffs {_SMALL}",
    "solve fitted/scenario.toml",
    "transition fitted/scenario.toml --to subsidy=0.2 --horizon 5",
    "policy fitted/scenario.toml --over subsidy=0,0.2 --horizon 5 --threads 1",
    "dynamics firms.csv --draws 2",
    "panel-regress firms.csv --outcome log(sales) --regressor log(capital) --effect year",
    "job-flows firms.csv --span 2",
    "patenting grants.csv --max-gap 2",
]
COMMANDS = {FIRST: _FIRST_COMMANDS, SECOND: _FIRST_COMMANDS + _SECOND_COMMANDS}


def firm_panel():
    random = np.random.default_rng(1)
    firm, year = np.divmod(np.arange(360), 6)
    materials, employment, capital, noise = np.exp(random.normal(size=(4, 360)))
    sales = 100 * materials**0.5 * employment**0.3 * capital**0.2 * noise**0.1
    columns = {"firm": firm, "year": 2000 + year, "industry": firm % 12, "sales": sales}
    return pd.DataFrame(columns).assign(
        materials=40 * materials, employment=100 * employment, capital=100 * capital
    )


def _write_inputs():
    random = np.random.default_rng(2)
    firm_panel().to_csv("firms.csv", index=False)
    flows = ("imports", "exports", "partner_imports", "partner_exports", "world_exports")
    trade = pd.DataFrame({name: 1 + random.random(24) for name in flows})
    trade = trade.assign(industry=np.arange(24) // 2, year=[2000, 2005] * 12, domestic_sales=4.0)
    trade.to_csv("trade.csv", index=False)
    Path("patents.csv").write_text("sector,home,foreign\na,1,9\nb,5,5\nc,8,1\n")
    Path("fit.toml").write_text(tomli_w.dumps(CALIBRATION))
    grants = {name: random.integers(5, size=200) for name in ("sector", "year", "assignee")}
    grants["year"] += 2000
    grants["country"] = random.choice(["US", "JP"], 200)
    pd.DataFrame(grants).to_csv("grants.csv", index=False)
    shutil.copy(MODEL_FILES / "starter.py", ".")
    shutil.copytree(FIXTURES / "fitted", "fitted")


@cache
def json_keys(command):
    """The paths of all keys that a command prints. Items of a list share the list's path."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        return sorted(set(_paths(json_of(command), "")))


def json_of(command):
    """Run a command in the current folder."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*command.split(), "--json"])
    return json.loads(printed.getvalue())


def _paths(value, path):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from _paths(item, f"{path}/{key}")
