"""The command `policy`."""

from typing import Annotated, Any

import typer

from scenarios.cli import common
from scenarios.cli.unused import shown_warnings, warn_of_unused

_GRID = "As 0,0.08,0.14 or FIRST:LAST:STEP."
_MAX_POINTS = 1000


def _numbers(option: str, text: str) -> list[float]:
    """Read a list with commas, or a range that includes its end."""
    from analytic.core.errors import InputError

    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        if step > 0 and 0 <= (steps := (last - first) / step) < _MAX_POINTS:
            return [round(first + n * step, 12) for n in range(int(steps + 1e-9) + 1)]
    except ValueError:
        pass
    raise InputError(
        f"{option} takes numbers as in 0,0.08,0.14, or a rising FIRST:LAST:STEP of at most "
        f"{_MAX_POINTS:,} points, not {text!r}"
    )


def policy(
    scenario: common.ScenarioName = "trade_policy",
    changes: common.Changes = None,
    instrument: Annotated[str, typer.Option(help="subsidy, tariff or both.")] = "subsidy",
    horizon: Annotated[
        list[str] | None,
        typer.Option(metavar="YEARS", help="Repeatable, or a list; 10,20,30,35,40,50 by default."),
    ] = None,
    retaliation: Annotated[
        bool, typer.Option("--retaliation", help="Foreign matches Home's change in tariff.")
    ] = False,
    openness: Annotated[
        str | None,
        typer.Option(metavar="GRID", help=f"Find the subsidy at these common tariffs. {_GRID}"),
    ] = None,
    nash: Annotated[
        bool, typer.Option("--nash", help="Both countries choose: best responses and equilibria.")
    ] = False,
    subsidies: Annotated[
        str | None, typer.Option(metavar="GRID", help=f"Subsidies to try. {_GRID}")
    ] = None,
    tariffs: Annotated[
        str | None,
        typer.Option(metavar="GRID", help="Tariffs to try, or `cutoffs` for where trade changes."),
    ] = None,
    start: Annotated[str, typer.Option(help=common.START_HELP)] = "1975",
    change_after: Annotated[
        float | None,
        typer.Option(help="Years before the change; 6 from 1975 or a file, otherwise 0."),
    ] = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the best R&D subsidy or tariff by horizon, or the outcome of a policy war."""
    from analytic.core.errors import InputError
    from scenarios.inputs.starts import experiment_from
    from scenarios.reports.policy import policy_report
    from scenarios.studies import policy as searches

    if nash and (retaliation or openness is not None):
        raise InputError(
            "with --nash Foreign chooses for itself; drop --retaliation and --openness"
        )
    chosen = common.scenario_from(scenario, changes)
    parameters: Any = chosen.parameters
    if parameters.model_name != "trade_policy":
        raise InputError(
            f"policy needs the trade_policy model, not {parameters.model_name}. For any model, "
            "transition values a change and sweep compares steady states."
        )
    warn_of_unused(chosen.simulation, "policy simulates nothing")
    experiment = experiment_from(start, parameters, change_after)

    grids = {"subsidies": subsidies, "tariffs": tariffs, "openness": openness}
    options: dict[str, Any] = {
        name: searches.cutoff_tariffs(parameters)
        if text == "cutoffs" and name != "subsidies"
        else _numbers(f"--{name}", text)
        for name, text in grids.items()
        if text is not None
    }
    if horizon:
        options["horizons"] = [years for text in horizon for years in _numbers("--horizon", text)]
    search: searches.War | searches.Optimum
    with common.progress_bar("Solving transitions") as options["progress"]:
        if nash:
            search = searches.policy_war(experiment, instrument, **options)
            tables = {
                "nash": search.nash,
                "home_best_responses": search.best_responses("home"),
                "foreign_best_responses": search.best_responses("foreign"),
            }
        else:
            search = searches.optimal_policy(
                experiment, instrument, retaliation=retaliation, **options
            )
            tables = {"best": search.best}
    report = policy_report(search, chosen.title)
    payload = {
        "model": parameters.model_name,
        "parameters": parameters.to_dict(),
        "settings": search.settings | {"start": start, "change_after": experiment.change_after},
        **{name: table.reset_index().to_dict("records") for name, table in tables.items()},
        "failed": search.failed,
        "notes": report.notes,
        "warnings": shown_warnings(),
    }
    common.finish(report, payload, as_json=as_json, out=out, name="policy")


COMMANDS = [policy]
