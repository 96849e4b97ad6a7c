"""The `check` command."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli import common


def check(
    scenario: common.ScenarioName,
    changes: common.Changes = None,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="The change that transitions make; by default a small one. Repeatable.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="CHECK", help="Make this check, and not all. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", callback=common.vacant, help="Also write a report here."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Look for mistakes in a model, by finding its numbers in two ways. Status 1 if one fails."""
    from scenarios.inputs.scenario import assignments
    from scenarios.studies.cross_checks.verdicts import cross_checks

    chosen = common.scenario_from(scenario, changes)
    model = chosen.parameters
    arguments = [*(f"--set={change}" for change in changes or ()), "--", scenario]
    with common.progress_bar("Checking") as progress:
        found = cross_checks(
            model, assignments(to), only=only or (), arguments=arguments, progress=progress
        )
    passed = all(found.checks.values())
    payload = {
        "model": model.model_name,
        "parameters": model.to_dict(),
        "checks": found.checks,
        "passed": passed,
        "findings": {name: texts for name, texts in found.findings.items() if texts},
        "skipped": found.skipped,
        "notes": found.notes,
    }
    common.finish(found.report(chosen.title), payload, as_json=as_json, out=out, name=None)
    if not passed:
        raise typer.Exit(1)


COMMANDS = [check]
