"""The `tradeladder` command. Exit status: 0 done, 1 not solved or not validated, 2 bad input."""

import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from scenarios.cli import (
    calibrate,
    common,
    firms,
    industries,
    models,
    planner,
    policy,
    replicate,
    sweep,
    transition,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_command: Any
for _command in (
    *models.COMMANDS,
    *transition.COMMANDS,
    *policy.COMMANDS,
    *planner.COMMANDS,
    *sweep.COMMANDS,
    *calibrate.COMMANDS,
    *replicate.COMMANDS,
    *firms.COMMANDS,
    *industries.COMMANDS,
):
    # A trailing underscore keeps a command's function from shadowing a builtin.
    _name = _command.__name__.strip("_").replace("_", "-")
    app.command(_name, short_help=_command.__doc__)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"tradeladder {metadata.version('tradeladder')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Solve, simulate and calibrate models of trade, innovation and market power."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    common.WARNINGS.append(f"Warning: {message}")
    print(common.WARNINGS[-1], file=sys.stderr)


def _fail(error: Exception, status: int) -> NoReturn:
    print(f"Error: {error}", file=sys.stderr)
    raise SystemExit(status)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, turning the errors that users can cause into one message each."""
    common.WARNINGS.clear()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="tradeladder")
        except Exception as error:
            from analytic.errors import InputError, SolveError
            from empirics.errors import DataError

            if isinstance(error, InputError | DataError | OSError):
                _fail(error, 2)
            if isinstance(error, SolveError):
                _fail(error, 1)
            raise
