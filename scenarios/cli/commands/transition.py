"""The `transition` command."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from scenarios.cli import common
from scenarios.cli.unused import shown_warnings, warn_of_unused


def _settings(typed: Mapping[str, Any], saved: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments of the simulation: those typed, and for the rest the scenario's."""
    warn_of_unused(saved.keys() & {"start"}, "a transition starts from --start")
    given = {name: value for name, value in typed.items() if value is not None}
    return {name: value for name, value in saved.items() if name != "start"} | given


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
        typer.Option("--endogenous", help="In creative_destruction, firms choose their rates."),
    ] = False,
    lines: Annotated[int | None, typer.Option(help="Also simulate this many lines.")] = None,
    years: Annotated[int | None, typer.Option(help="Years to simulate; 50 by default.")] = None,
    seed: Annotated[int | None, typer.Option(help="The simulation's seed; 1 by default.")] = None,
    replications: Annotated[int | None, typer.Option(help="10 or more draw a fan chart.")] = None,
    engine: Annotated[str | None, typer.Option(help="numba, the default, or simpy.")] = None,
    threads: common.Threads = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve the path after a lasting change, and its effect on welfare."""
    from abm import creative_destruction
    from abm.runs.transitions import simulate_transition
    from analytic import CreativeDestruction, InputError, TradePolicy, solve_transition
    from analytic.core.errors import raise_together, range_fault
    from analytic.core.limits import MAX_YEARS
    from scenarios.inputs.scenario import assignments
    from scenarios.inputs.starts import experiment_from, names_a_file, read_start
    from scenarios.reports import creative_destruction as creative_destruction_reports
    from scenarios.reports.transitions import transition_report

    chosen, new = common.scenario_from(scenario, changes), assignments(to)
    raise_together([None if horizon is None else range_fault("horizon", horizon, 0.01, MAX_YEARS)])
    title = f"{chosen.title} to {', '.join(to)}"
    typed: dict[str, Any] = {
        "lines": lines,
        "years": years,
        "seed": seed,
        "replications": replications,
        "engine": engine,
    }
    simulated = any(value is not None for value in typed.values())
    typed["threads"] = threads
    if isinstance(chosen.parameters, CreativeDestruction):
        size = _settings(typed, chosen.simulation)
        if announced or phase_in or start is not None or size.pop("engine", "numba") != "numba":
            raise InputError(
                "--announced, --phase-in, --start and --engine are for markups, two_sector and "
                "trade_policy"
            )
        if horizon is not None:
            size["years"] = _years_for(horizon, years)
        with common.progress_bar("Simulating") as progress:
            paths = creative_destruction.transition(
                chosen.parameters,
                chosen.parameters.replace(**new),
                endogenous=endogenous,
                **size,
                progress=progress,
            )
        report, summary = creative_destruction_reports.transition_report(paths, title)
        summary["warnings"] = shown_warnings()
        common.finish(report, summary, as_json=as_json, out=out, name="transition")
        return
    if endogenous:
        raise InputError("--endogenous is for creative_destruction; firms here always choose R&D")
    if simulated:
        size = _settings(typed, chosen.simulation)
    else:
        warn_of_unused(chosen.simulation, "give --lines to simulate the transition")
        if threads is not None:
            warnings.warn("--threads has no effect, since nothing is simulated", stacklevel=2)
    first: Any = None
    if isinstance(chosen.parameters, TradePolicy) and start and names_a_file(start):
        first = experiment_from(start, chosen.parameters).at_change
    elif start is not None:
        first = read_start(start, chosen.parameters)
    path = solve_transition(
        chosen.parameters, new, announced=announced, phase_in=phase_in, start=first
    )
    payload = {
        "welfare_gain": path.welfare_gain(horizon),
        "foreign_welfare_gain": path.welfare_gain(horizon, "foreign"),
        "horizon": horizon,
        "decomposition": path.decomposition().to_dict("index"),
        "diagnostics": path.diagnostics,
        "notes": list(path.notes),
    }
    run = None
    if simulated:
        with common.progress_bar("Simulating") as progress:
            run = simulate_transition(path, **size, progress=progress)
        payload |= {"moments": run.moments, "passed": run.validate().passed}
    report = transition_report(path, title, horizon, run)
    payload["warnings"] = shown_warnings()
    common.finish(report, payload, as_json=as_json, out=out, name="transition")
    if payload.get("passed") is False:
        raise typer.Exit(1)


COMMANDS = [transition]
