"""Options of the commands that read users' data."""

from pathlib import Path
from typing import Annotated, Any

import typer


def column(meaning: str) -> Any:
    """An option that names a column."""
    return typer.Option(metavar="COL", help=meaning)


File = Annotated[Path, typer.Argument(help="A CSV, Stata, Parquet or Excel file.")]
Firm = Annotated[str, column("The firm's identifier.")]
Year = Annotated[str, column("The year.")]
Sales = Annotated[str, column("Sales.")]
Industry = Annotated[str, column("The industry's code.")]
AnyIndustry = Annotated[str | None, column("The industry's code; by default there is one.")]
Start = Annotated[int, typer.Option(help="The base year.")]
End = Annotated[int, typer.Option(help="The last year.")]
Logs = Annotated[
    list[str] | None, typer.Option("--log", metavar="COL", help="A column in logs. Repeatable.")
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, if it is ambiguous.")]
Encoding = Annotated[str | None, typer.Option(help="A text file's encoding, such as cp1252.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Seed = Annotated[int, typer.Option(help="Of the bootstrap.")]
Draws = Annotated[int, typer.Option(help="Bootstrap resamples.")]


def given(*names: str | None) -> list[str]:
    """The columns that were named, once each."""
    return list(dict.fromkeys(name for name in names if name))
