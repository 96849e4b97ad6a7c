"""The `transition` command."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.cli import common
from scenarios.cli.unused import shown_warnings, warn_of_unused

if TYPE_CHECKING:
    from analytic import Parameters


def _settings(
    model: "Parameters", sizes: Mapping[str, Any], threads: int | None, saved: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The options of the model's solver, and those of a simulation along its path if there is one.

    What is typed comes before what the scenario has saved. A solver that takes `lines` simulates by
    itself, so it gets them all.
    """
    from analytic import InputError

    typed = {name: value for name, value in sizes.items() if value is not None}
    solver_simulates = "lines" in model.path_options
    if not (typed or solver_simulates):
        warn_of_unused(saved, "give --lines to simulate the transition")
        if threads is not None:
            warnings.warn("--threads has no effect, since nothing is simulated", stacklevel=2)
        return {}, None
    warn_of_unused(saved.keys() & {"start"}, "a transition starts from --start")
    settings = {name: value for name, value in saved.items() if name != "start"} | typed
    if threads is not None:
        settings["threads"] = threads
    if not solver_simulates:
        return {}, settings
    if settings.pop("engine", "numba") != "numba":
        raise InputError(f"--engine is not for {model.model_name}, which has its own simulator")
    return settings, None


def _years_for(horizon: float, years: int | None) -> int:
    """In a simulated transition, welfare counts exactly the years that are simulated."""
    from analytic import InputError

    if horizon != round(horizon):
        raise InputError(f"this model moves by whole years, so --horizon cannot be {horizon:g}")
    if years not in (None, horizon):
        raise InputError(
            f"in this model welfare counts all the years simulated, so --horizon {horizon:g} and "
            f"--years {years} conflict; give one"
        )
    return round(horizon)


def transition(
    scenario: common.ScenarioName,
    to: Annotated[
        list[str], typer.Option(metavar="NAME=VALUE", help="A parameter's new value. Repeatable.")
    ],
    changes: common.Changes = None,
    horizon: Annotated[
        float | None, typer.Option(help="Years that welfare counts; by default all time.")
    ] = None,
    announced: Annotated[float, typer.Option(help="Years from the news to the change.")] = 0,
    phase_in: Annotated[float, typer.Option(help="Years over which the change comes.")] = 0,
    start: Annotated[str | None, typer.Option(help=common.START_HELP)] = None,
    endogenous: Annotated[
        bool,
        typer.Option("--endogenous", help="Where arrival rates are fixed, let firms choose them."),
    ] = False,
    lines: Annotated[int | None, typer.Option(help="Also simulate this many lines.")] = None,
    years: Annotated[int | None, typer.Option(help="Years to simulate; 50 by default.")] = None,
    seed: Annotated[int | None, typer.Option(help="The simulation's seed; 1 by default.")] = None,
    replications: Annotated[int | None, typer.Option(help="10 or more draw a fan chart.")] = None,
    engine: Annotated[str | None, typer.Option(help="numba, the default, or simpy.")] = None,
    panel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMAT",
            help="Write the simulation's panel: parquet, csv or stata. Repeatable.",
        ),
    ] = None,
    events: Annotated[bool, typer.Option("--events", help="Write its event log.")] = False,
    threads: common.Threads = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve the path after a lasting change, and its effect on welfare."""
    from abm.runs.transitions import simulate_transition
    from analytic import InputError, solve_transition
    from analytic.core.errors import raise_together, range_fault
    from analytic.core.limits import MAX_YEARS
    from scenarios.cli import intervals
    from scenarios.inputs.scenario import assignments
    from scenarios.inputs.starts import read_start
    from scenarios.reports.run_folder import add_records, check_paired_outputs
    from scenarios.reports.transitions import add_simulation

    chosen = common.scenario_from(scenario, changes)
    model = chosen.parameters
    new = assignments(to)
    raise_together([None if horizon is None else range_fault("horizon", horizon, 0.01, MAX_YEARS)])
    if endogenous and "endogenous" not in model.path_options:
        raise InputError(
            f"--endogenous is not for {model.model_name}, whose firms always choose R&D"
        )
    if horizon is not None and not model.has_welfare():
        warnings.warn("--horizon has no effect, since the model has no welfare", stacklevel=2)
    sizes = {"lines": lines, "years": years, "seed": seed, "replications": replications}
    options, simulation = _settings(model, sizes | {"engine": engine}, threads, chosen.simulation)
    check_paired_outputs(model, simulation, panel, events=events)
    if horizon is not None and "years" in model.path_options:
        options["years"] = _years_for(horizon, years)
    if endogenous:
        options["endogenous"] = True

    def solve(before: "Parameters", **more: Any) -> Any:
        first = None if start is None else read_start(start, before)
        timing = {"announced": announced, "phase_in": phase_in}
        return solve_transition(before, new, start=first, **timing, **options, **more)

    if "progress" in model.path_options:
        with common.progress_bar("Simulating") as progress:
            path = solve(model, progress=progress)
    else:
        path = solve(model)
    payload = path._summary(horizon)
    report = path.report(f"{chosen.title} to {', '.join(to)}", horizon=horizon)
    payload |= intervals.add_to_transition(chosen, path, solve, horizon, report)
    if simulation is not None:
        with common.progress_bar("Simulating") as progress:
            run = simulate_transition(path, **simulation, progress=progress)
        payload |= {"moments": run.moments, "passed": run.validate().passed}
        add_simulation(report, run)
        add_records(report, run, panel or ["none"], events=events)
    payload["warnings"] = shown_warnings()
    common.finish(report, payload, as_json=as_json, out=out, name="transition")
    if payload.get("passed") is False:
        raise typer.Exit(1)


COMMANDS = [transition]
