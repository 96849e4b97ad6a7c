"""The `transition` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.cli import common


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
    years: Annotated[int, typer.Option(help="Years to simulate.")] = 50,
    seed: int = 1,
    replications: Annotated[int | None, typer.Option(help="10 or more draw a fan chart.")] = None,
    engine: Annotated[str, typer.Option(help="numba or simpy.")] = "numba",
    threads: common.Threads = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve the path after a lasting change, and its effect on welfare."""
    from abm import creative_destruction
    from abm.transitions import simulate_transition
    from analytic import CreativeDestruction, InputError, TradePolicy, solve_transition
    from analytic.economy import MAX_YEARS
    from analytic.errors import raise_together, range_fault
    from scenarios import creative_destruction_reports
    from scenarios.scenario import assignments
    from scenarios.starts import experiment_from, read_start
    from scenarios.transition_reports import transition_report

    chosen, new = common.scenario_from(scenario, changes), assignments(to)
    raise_together([None if horizon is None else range_fault("horizon", horizon, 0.01, MAX_YEARS)])
    title = f"{chosen.title} to {', '.join(to)}"
    size: dict[str, Any] = {
        "lines": lines,
        "years": years,
        "seed": seed,
        "replications": replications,
        "threads": threads,
    }
    if isinstance(chosen.parameters, CreativeDestruction):
        if announced or phase_in or start or engine != "numba":
            raise InputError(
                "--announced, --phase-in, --start and --engine are for markups, two_sector and "
                "trade_policy"
            )
        size["years"] = max(round(horizon), 1) if horizon else years
        with common.progress_bar("Simulating") as progress:
            paths = creative_destruction.transition(
                chosen.parameters,
                chosen.parameters.replace(**new),
                endogenous=endogenous,
                **size,
                progress=progress,
            )
        common.finish(
            *creative_destruction_reports.transition_report(paths, title),
            as_json=as_json,
            out=out,
            name="transition",
        )
        return
    if endogenous:
        raise InputError("--endogenous is for creative_destruction; firms here always choose R&D")
    first: Any = None
    if isinstance(chosen.parameters, TradePolicy) and start and Path(start).is_file():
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
    if lines is not None:
        with common.progress_bar("Simulating") as progress:
            run = simulate_transition(path, **size, engine=engine, progress=progress)
        payload |= {"moments": run.moments, "passed": run.validate().passed}
    report = transition_report(path, title, horizon, run)
    common.finish(report, payload, as_json=as_json, out=out, name="transition")
    if payload.get("passed") is False:
        raise typer.Exit(1)


COMMANDS = [transition]
