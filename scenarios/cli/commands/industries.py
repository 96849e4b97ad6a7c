"""Commands for a user's data by industry: `shocks`, `regress` and `patent-gaps`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.cli import common
from scenarios.cli.data_options import (
    Decimal,
    Encoding,
    End,
    File,
    Firm,
    Industry,
    Logs,
    Sheet,
    Start,
    Year,
    column,
    given,
)

if TYPE_CHECKING:
    import pandas as pd

Trade = Annotated[
    Path, typer.Argument(help="A file of industry, year, domestic_sales, and imports or exports.")
]
_FLOWS = ["imports", "exports", "partner_imports", "partner_exports", "world_exports"]


def _read_shocks(
    trade: Path, start: int, end: int, industry: str, year: str, **form: Any
) -> "pd.DataFrame":
    from empirics import read_table, trade_shocks

    numbers = ["domestic_sales", *_FLOWS]
    table = read_table(
        trade,
        labels=[industry],
        numbers=numbers,
        year=year,
        optional=_FLOWS,
        nonnegative=numbers,
        unique=[industry, year],
        **form,
    )
    return trade_shocks(table.frame, start, end, industry=industry, year=year)


def shocks(
    trade: Trade,
    start: Start,
    end: End,
    industry: Industry = "industry",
    year: Year = "year",
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Build import and export shocks, their instruments and Balassa's index, by industry."""
    from analytic.reporting.report import Report

    form = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    table = _read_shocks(trade, start, end, industry, year, **form)
    report = Report(f"Trade shocks in {trade.name}, {start} to {end}", tables={"shocks": table})
    payload = {"shocks": table.to_dict("index")}
    common.finish(report, payload, as_json=as_json, out=out, name="shocks")


def regress(
    file: File,
    trade: Trade,
    outcome: Annotated[str, column("What changes, in levels unless --log.")],
    start: Start,
    end: End,
    shock: Annotated[str, column("import_shock or export_shock.")] = "import_shock",
    instrument: Annotated[str | None, column("import_instrument or export_instrument.")] = None,
    control: Annotated[list[str] | None, column("In the base year. Repeatable.")] = None,
    cluster: Annotated[str | None, column("What to cluster errors by, if not industry.")] = None,
    firm: Firm = "firm",
    year: Year = "year",
    industry: Industry = "industry",
    logs: Logs = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Build trade shocks, and regress firms' long differences on them by OLS and IV."""
    from analytic.reporting.report import Report
    from empirics import long_difference_regression, read_table

    by_industry = _read_shocks(
        trade, start, end, industry, year, decimal=decimal, encoding=encoding
    )
    numbers = given(outcome, *(name for name in control or () if name not in by_industry))
    # A cluster that is read anyway, or that the trade file gives, needs no column of its own.
    known = [*numbers, year, *by_industry]
    firms = read_table(
        file,
        labels=given(firm, industry, None if cluster in known else cluster),
        numbers=numbers,
        year=year,
        unique=[firm, year],
        logs=logs or (),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    table = long_difference_regression(
        firms.frame,
        by_industry,
        outcome=outcome,
        shock=shock,
        start=start,
        end=end,
        instrument=instrument,
        controls=control or (),
        firm=firm,
        year=year,
        industry=industry,
        cluster=cluster,
    )
    report = Report(
        f"{outcome} on {shock}, {start} to {end}",
        tables={"regressions": table},
        appendix={"shocks": by_industry},
    )
    payload = {"estimates": table.reset_index().to_dict("records")}
    common.finish(report, payload, as_json=as_json, out=out, name="regressions")


def patent_gaps(
    file: File,
    sector: Annotated[str, column("The sector's code.")] = "sector",
    home: Annotated[str, column("Home's patents.")] = "home",
    foreign: Annotated[str, column("Foreign's patents.")] = "foreign",
    max_gap: Annotated[int, typer.Option(help="The model's cap on leads, in steps.")] = 16,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Turn patent counts by sector into gaps.csv, which transition takes as --start."""
    from analytic.reporting.report import Report
    from empirics import gap_distribution, read_table

    counts = [home, foreign]
    table = read_table(
        file,
        labels=[sector],
        numbers=counts,
        complete=counts,
        nonnegative=counts,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    shares = gap_distribution(
        table.frame, sector=sector, home=home, foreign=foreign, max_gap=max_gap
    )
    report = Report(
        f"Gaps in {file.name}", tables={"gaps": shares.rename_axis("gap").to_frame("share")}
    )
    common.finish(report, {"shares": shares.to_dict()}, as_json=as_json, out=out, name="gaps")


COMMANDS = [shocks, regress, patent_gaps]
