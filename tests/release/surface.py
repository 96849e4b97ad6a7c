"""Describe what a release offers, using public names only.

Run as a script with that release on PYTHONPATH, it rewrites the JSON files beside it. The tests
compare today's description with those files.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import abm
import analytic
import empirics
import scenarios
import scenarios.scripts
from scenarios.cli import app, main

HERE = Path(__file__).parent
PACKAGES = ("analytic", "abm", "scenarios", "empirics", "abm.creative_destruction")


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


def members(thing):
    """Our own public attributes of a class or an instance, with the arguments of methods."""
    cls = thing if inspect.isclass(thing) else type(thing)
    ours = [base for base in cls.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if thing is not cls:
        names |= set(getattr(thing, "__dict__", ()))
    return {
        name: arguments(getattr(cls, name)) if inspect.isroutine(getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") and name not in ("model_config", "model_post_init")
    }


def public_names():
    found = {}
    for package in PACKAGES:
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


def returned_objects():
    """One of each kind of object that a public call returns without its class being public."""
    economy = analytic.Markups(max_gap=4).solve()
    run = abm.simulate(economy, 300, 3)
    experiment = analytic.Experiment(analytic.TradePolicy(max_gap=8), "balanced", step=0.5)
    firms = _firms()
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
COMMANDS = [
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


def _firms():
    random = np.random.default_rng(1)
    firm, year = np.divmod(np.arange(360), 6)
    materials, employment, capital, noise = np.exp(random.normal(size=(4, 360)))
    sales = 100 * materials**0.5 * employment**0.3 * capital**0.2 * noise**0.1
    columns = {"firm": firm, "year": 2000 + year, "industry": firm % 12, "sales": sales}
    return pd.DataFrame(columns).assign(
        materials=40 * materials, employment=100 * employment, capital=100 * capital
    )


def _write_inputs():
    import tomli_w

    random = np.random.default_rng(2)
    _firms().to_csv("firms.csv", index=False)
    flows = ("imports", "exports", "partner_imports", "partner_exports", "world_exports")
    trade = pd.DataFrame({name: 1 + random.random(24) for name in flows})
    trade = trade.assign(industry=np.arange(24) // 2, year=[2000, 2005] * 12, domestic_sales=4.0)
    trade.to_csv("trade.csv", index=False)
    Path("patents.csv").write_text("sector,home,foreign\na,1,9\nb,5,5\nc,8,1\n")
    Path("fit.toml").write_text(tomli_w.dumps(CALIBRATION))


def json_keys(command):
    """The paths of all keys that a command prints. Items of a list share the list's path."""
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
            main([*command.split(), "--json"])
    return sorted(set(_paths(json.loads(printed.getvalue()), "")))


def _paths(value, path):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from _paths(item, f"{path}/{key}")


def _sums(frame):
    """A table's length and, for each numeric column, a sum in which a row's place matters."""
    numbers = frame.select_dtypes("number").fillna(0)
    places = 1 + np.arange(len(frame)) / max(len(frame), 1)
    return {"rows": len(frame)} | {name: float(places @ numbers[name]) for name in numbers}


def _estimates(run):
    return {
        f"{column}/{name}": estimate[column]
        for name, estimate in run.moments.items()
        for column in ("simulated", "standard_error")
    }


def _as_released(model):
    """Today's economy with the last bits of the release's rates and masses.

    Those bits differ between processors. In a symmetric model they order equally likely events, and
    so decide which of them a draw picks.
    """
    economy = scenarios.preset(model).solve()
    with np.load(HERE / "solved.npz") as solved:
        rates, masses = solved[f"{model} rates"], solved[f"{model} masses"]
    np.testing.assert_allclose(economy.table.rates, rates, rtol=0, atol=1e-10)
    np.testing.assert_allclose(economy.distribution, masses, rtol=0, atol=1e-10)
    return replace(economy, table=replace(economy.table, rates=rates), distribution=masses)


def _record_solutions():
    arrays = {}
    for model in ("markups", "two_sector", "trade_policy"):
        economy = scenarios.preset(model).solve()
        arrays |= {f"{model} rates": economy.table.rates, f"{model} masses": economy.distribution}
    np.savez_compressed(HERE / "solved.npz", **arrays)


def _ladder_run(model, engine, **options):
    lines = 600 if engine == "numba" else 40
    run = abm.simulate(_as_released(model), lines, 8, seed=7, engine=engine, **options)
    return (
        _estimates(run)
        | {f"panel/{name}": value for name, value in _sums(run.panel()).items()}
        | {f"events/{name}": value for name, value in _sums(run.events()).items()}
    )


def _varieties_run():
    run = abm.simulate(analytic.CreativeDestruction(), 1000, 6, seed=7, replications=2)
    panel = run.panel().sort_values(["firm", "year"])
    return _estimates(run) | {f"panel/{name}": value for name, value in _sums(panel).items()}


def _varieties_transition():
    before = analytic.CreativeDestruction()
    paths = abm.creative_destruction.transition(
        before, before.replace(tariff=0.3), lines=1000, years=4, seed=7, replications=2
    )
    return {name: float(values.mean()) for name, values in paths.items()}


def _simulated_transition(model, change, engine):
    path = analytic.solve_transition(model, change)
    lines = 600 if engine == "numba" else 30
    return _estimates(abm.simulate_transition(path, lines=lines, years=4, seed=7, engine=engine))


SEEDED = {
    **{
        f"{model} on {engine}": lambda m=model, e=engine: _ladder_run(m, e)
        for model in ("markups", "two_sector", "trade_policy")
        for engine in ("numba", "simpy")
    },
    "markups from a tie, twice": lambda: _ladder_run(
        "markups", "numba", start={"gap": 0}, replications=2
    ),
    "creative_destruction": _varieties_run,
    "creative_destruction transition": _varieties_transition,
    **{
        f"markups transition on {engine}": lambda e=engine: _simulated_transition(
            analytic.Markups(max_gap=6), {"trade_cost": 1.1}, e
        )
        for engine in ("numba", "simpy")
    },
    "two_sector transition": lambda: _simulated_transition(
        analytic.TwoSector(), {"trade_cost": 1.1}, "numba"
    ),
    "trade_policy transition": lambda: _simulated_transition(
        analytic.TradePolicy(), {"subsidy": 0.2}, "numba"
    ),
}


def _record():
    _record_solutions()
    files = {
        "names": public_names(),
        "returned": {name: members(thing) for name, thing in returned_objects().items()},
        "commands": {"flags": flags(), "scripts": scripts()},
        "json_keys": {command: json_keys(command) for command in COMMANDS},
        "seeded": {name: measure() for name, measure in SEEDED.items()},
    }
    for name, content in files.items():
        rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (HERE / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        _record()
