"""Commands for users' own data: `moments`, `markups`, `regress` and `patent-gaps`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.cli import common

if TYPE_CHECKING:
    from abm.firm_moments import MomentEstimates

File = Annotated[Path, typer.Argument(help="A CSV, Stata, Parquet or Excel file.")]
Column = Annotated[str, typer.Option(metavar="COL")]
OptionalColumn = Annotated[str | None, typer.Option(metavar="COL")]
Logs = Annotated[
    list[str] | None, typer.Option("--log", metavar="COL", help="A column in logs. Repeatable.")
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, if it is ambiguous.")]
Encoding = Annotated[str | None, typer.Option(help="A text file's encoding, such as cp1252.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Draws = Annotated[int, typer.Option(help="Bootstrap resamples.")]


def _given(*names: str | None) -> list[str]:
    return list(dict.fromkeys(name for name in names if name))


def _targets_file(found: "MomentEstimates") -> str:
    """Moments under the models' names. A yearly panel sees only `yearly_entry_rate`."""
    import tomli_w

    from analytic.storage import FORMAT_VERSION

    errors = found.to_pandas().standard_error.dropna()
    names = [name for name in errors.index if name != "exit_rate"]
    ours = ["yearly_entry_rate" if name == "entry_rate" else name for name in names]
    targets = {
        label: {"value": found.moments[name], "standard_error": float(errors[name])}
        for label, name in zip(ours, names, strict=True)
    }
    covariance = {"names": ours, "matrix": found.covariance.loc[names, names].to_numpy().tolist()}
    return tomli_w.dumps(
        {"format_version": FORMAT_VERSION, "targets": targets, "covariance": covariance}
    )


def moments(
    file: File,
    firm: Column = "firm",
    year: Column = "year",
    sales: Column = "sales",
    industry: OptionalColumn = None,
    employment: OptionalColumn = None,
    logs: Logs = None,
    draws: Draws = 200,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Measure a firm panel as simulated ones are measured, and write targets for calibrate."""
    from abm.firm_moments import bootstrap_moments
    from abm.firm_moments_sums import EXTRA_COLUMNS
    from empirics import read_table
    from scenarios.report import Report

    named = _given(firm, year, sales, industry, employment)
    usual = [
        "country",
        *EXTRA_COLUMNS,
        *([] if industry else ["line"]),
        *([] if employment else ["employment"]),
    ]
    optional = [name for name in _given(*usual) if name not in {n.lower() for n in named}]
    labels = _given(firm, industry, *(name for name in optional if name in ("country", "line")))
    table = read_table(
        file,
        labels=labels,
        numbers=_given(sales, employment, *(name for name in optional if name not in labels)),
        year=year,
        optional=optional,
        complete=_given(sales, employment),
        nonnegative=_given(sales, employment),
        unique=[firm, year],
        logs=logs or (),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    parts = {
        part: name for part, name in (("industry", industry), ("employment", employment)) if name
    }
    found = bootstrap_moments(table.frame, firm=firm, year=year, sales=sales, draws=draws, **parts)  # type: ignore[arg-type]
    targets = _targets_file(found)
    report = Report(
        f"Moments of {file.name}",
        notes=[f"{len(table.frame):,} rows; errors from {draws} resamples by {found.resampled}."],
        tables={"moments": found.to_pandas().rename_axis("moment")},
        appendix={"covariance": found.covariance.rename_axis("moment")},
        files={"targets.toml": lambda path: path.write_text(targets, encoding="utf-8")},
    )
    payload = {
        "moments": found.moments,
        "standard_errors": found.to_pandas().standard_error.to_dict(),
        "dropped_rows": table.dropped,
    }
    common.finish(report, payload, as_json=as_json, out=out, name="moments")


def markups(
    file: File,
    firm: Column = "firm",
    year: Column = "year",
    sales: Column = "sales",
    materials: Column = "materials",
    labor: Column = "employment",
    capital: Column = "capital",
    industry: OptionalColumn = None,
    shifter: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="An exogenous input price.")
    ] = None,
    translog: Annotated[bool, typer.Option("--translog", help="Instead of Cobb-Douglas.")] = False,
    logs: Logs = None,
    draws: Draws = 100,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Estimate firms' markups by De Loecker and Warzynski's method."""
    from empirics import estimate_markups, read_table
    from scenarios.report import Report
    from scenarios.tables import flat, write_csv

    numbers = _given(sales, materials, labor, capital, *(shifter or ()))
    table = read_table(
        file,
        labels=_given(firm, industry),
        numbers=numbers,
        year=year,
        complete=numbers,
        unique=[firm, year],
        logs=logs or (),
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    found = estimate_markups(
        table.frame,
        firm=firm,
        year=year,
        sales=sales,
        materials=materials,
        labor=labor,
        capital=capital,
        industry=industry,
        shifters=shifter or (),
        translog=translog,
        draws=draws,
    )
    report = Report(
        f"Markups in {file.name}",
        notes=["With revenue in place of quantities, the level of markups is not identified."],
        tables={"estimates": found.industries},
        files={"firms.csv": lambda path: write_csv(found.firms, path)},
    )
    payload = {"estimates": flat(found.industries).to_dict("records")}
    common.finish(report, payload, as_json=as_json, out=out, name="markup-estimates")


def regress(
    file: File,
    trade: Annotated[Path, typer.Argument(help="Trade by industry and year; see the manual.")],
    outcome: Column,
    start: Annotated[int, typer.Option(help="The base year.")],
    end: Annotated[int, typer.Option(help="The last year.")],
    shock: Column = "import_shock",
    instrument: OptionalColumn = None,
    control: Annotated[list[str] | None, typer.Option(metavar="COL", help="Repeatable.")] = None,
    firm: Column = "firm",
    year: Column = "year",
    industry: Column = "industry",
    logs: Logs = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Build trade shocks, and regress firms' long differences on them by OLS and IV."""
    from empirics import long_difference_regression, read_table, trade_shocks
    from scenarios.report import Report

    flows = ["imports", "exports", "partner_imports", "partner_exports", "world_exports"]
    sectors = read_table(
        trade,
        labels=[industry],
        numbers=["domestic_sales", *flows],
        year=year,
        optional=flows,
        unique=[industry, year],
        decimal=decimal,
        encoding=encoding,
    )
    shocks = trade_shocks(sectors.frame, start, end, industry=industry, year=year)
    numbers = _given(outcome, *(name for name in control or () if name not in shocks))
    firms = read_table(
        file,
        labels=[firm, industry],
        numbers=numbers,
        year=year,
        unique=[firm, year],
        logs=logs or (),
        decimal=decimal,
        encoding=encoding,
    )
    table = long_difference_regression(
        firms.frame,
        shocks,
        outcome=outcome,
        shock=shock,
        start=start,
        end=end,
        instrument=instrument,
        controls=control or (),
        firm=firm,
        year=year,
        industry=industry,
    )
    report = Report(
        f"{outcome} on {shock}, {start} to {end}",
        tables={"regressions": table},
        appendix={"shocks": shocks},
    )
    payload = {"estimates": table.reset_index().to_dict("records")}
    common.finish(report, payload, as_json=as_json, out=out, name="regressions")


def patent_gaps(
    file: File,
    sector: Column = "sector",
    home: Column = "home",
    foreign: Column = "foreign",
    max_gap: int = 16,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Turn patent counts by sector into gaps.csv, which transition takes as --start."""
    from empirics import gap_distribution, read_table
    from scenarios.report import Report

    counts = [home, foreign]
    table = read_table(
        file,
        labels=[sector],
        numbers=counts,
        complete=counts,
        nonnegative=counts,
        decimal=decimal,
        encoding=encoding,
    )
    shares = gap_distribution(
        table.frame, sector=sector, home=home, foreign=foreign, max_gap=max_gap
    )
    report = Report(
        f"Gaps in {file.name}", tables={"gaps": shares.rename_axis("gap").to_frame("share")}
    )
    common.finish(report, {"shares": shares.to_dict()}, as_json=as_json, out=out, name="gaps")


COMMANDS = [moments, markups, regress, patent_gaps]
