"""The command `planner`."""

from typing import Annotated

import typer

from scenarios.cli import common


def planner(
    scenario: common.ScenarioName = "markups",
    changes: common.Changes = None,
    dynamic: Annotated[
        bool, typer.Option("--dynamic", help="Also value the way to the steady state.")
    ] = False,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Compare the markups model with its planner: misallocation and optimal R&D."""
    from analytic.models.markups.planner import plan

    chosen = common.scenario_from(scenario, changes)
    result = plan(chosen.parameters, dynamic=dynamic)
    payload = {
        "model": chosen.parameters.model_name,
        "parameters": chosen.parameters.to_dict(),
        **result._losses(),
        **result.to_pandas().to_dict(),
        "diagnostics": result.diagnostics,
    }
    report = result.report(chosen.title)
    common.finish(report, payload, as_json=as_json, out=out, name="planner")


COMMANDS = [planner]
