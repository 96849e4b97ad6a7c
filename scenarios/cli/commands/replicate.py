"""The command `replicate`."""

from typing import Annotated

import typer

from scenarios.cli import common


def replicate(
    model: Annotated[str | None, typer.Argument(help="A model's name; all by default.")] = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Recompute the papers' printed figures, grade each by rule, and redraw their charts."""
    from scenarios.studies import replication

    with common.progress_bar("Replicating") as progress:
        result = replication.replicate(model, progress=progress)
        report = result.report()
    payload = {
        "by_paper": result.by_paper().to_dict("index"),
        "summary": result.summary().to_dict("index"),
        "grades": result.grades().to_dict("index"),
        "figures": result.table.to_dict("records"),
    }
    common.finish(report, payload, as_json=as_json, out=out, name="replication")


COMMANDS = [replicate]
