"""The commands for users' own data: `moments`, `markups`, `shocks`, `regress`, `patent-gaps`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.cli import common

if TYPE_CHECKING:
    from abm.firm_moments import MomentEstimates
    from empirics.reading import Table

File = Annotated[Path, typer.Argument(help="A CSV, Stata, Parquet or Excel file.")]
Column = Annotated[str, typer.Option(metavar="COL")]
MaybeColumn = Annotated[str | None, typer.Option(metavar="COL")]
Columns = Annotated[list[str] | None, typer.Option(metavar="COL", help="Repeatable.")]
Logs = Annotated[list[str] | None, typer.Option(metavar="COL,COL", help="Columns in natural logs.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, . or , if it is ambiguous.")]
Encoding = Annotated[str | None, typer.Option(help="A text file's code page, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet.")]
Draws = Annotated[int, typer.Option(help="Bootstrap draws; 0 for no standard errors.")]
Start = Annotated[int, typer.Option(help="The base year.")]
End = Annotated[int, typer.Option(help="The final year.")]


def _reader(out: Path | None, logs: list[str] | None, *form: str | None) -> "Callable[..., Table]":
    """`read_table` with a command's options. An occupied `out` is refused before any work."""
    from empirics.reading import read_table
    from scenarios.report import require_vacant

    if out is not None:
        require_vacant(out)
    names = [name for item in logs or [] for name in item.split(",")]
    options: dict[str, Any] = dict(zip(("decimal", "encoding", "sheet"), form, strict=True))
    return partial(read_table, logs=names, **options)


def _given(*names: str | None) -> list[str]:
    return [name for name in names if name]


def _notes(table: "Table") -> list[str]:
    lost = [f"Dropped {len(rows):,} row(s): {reason}." for reason, rows in table.dropped.items()]
    return [f"Read {len(table.frame):,} rows.", *lost]


def _targets(found: "MomentEstimates") -> str:
    """A targets file. The models' `entry_rate` is a flow; a panel sees `yearly_entry_rate`."""
    import tomli_w

    names = {name: name for name in found.moments if name != "exit_rate"}
    names |= {"entry_rate": "yearly_entry_rate"} if "entry_rate" in names else {}
    errors = found.standard_errors
    varying = [name for name in names if errors[name] > 0]
    targets = {
        target: {"value": found.moments[name]}
        | ({"standard_error": errors[name]} if name in varying else {})
        for name, target in names.items()
    }
    content: dict[str, Any] = {"format_version": 1, "targets": targets}
    if varying:
        matrix = found.covariance.loc[varying, varying].to_numpy().tolist()
        content["covariance"] = {"names": [names[name] for name in varying], "matrix": matrix}
    return tomli_w.dumps(content)


def moments(
    file: File,
    firm: Column = "firm",
    year: Column = "year",
    sales: Column = "sales",
    industry: MaybeColumn = None,
    employment: MaybeColumn = None,
    country: Annotated[str, typer.Option(help="Home or Foreign, in a simulated panel.")] = "Home",
    draws: Draws = 200,
    resample: Annotated[str | None, typer.Option(help="firm or industry.")] = None,
    seed: int = 0,
    logs: Logs = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Measure a firm panel's moments, and write them as targets for `calibrate`."""
    from abm.firm_moments import AUTO, bootstrap_moments
    from abm.firm_moments_sums import EXTRA_COLUMNS
    from empirics.errors import require_unique
    from scenarios.report import Report

    industry = "line" if industry and industry.casefold() == "line" else industry
    labels = [firm, industry or "line", "country"]
    numbers = [sales, employment or "employment", *EXTRA_COLUMNS]
    named = _given(firm, sales, industry, employment)
    table = _reader(out, logs, decimal, encoding, sheet)(
        file,
        labels=labels,
        numbers=numbers,
        year=year,
        optional=[name for name in labels + numbers if name not in named],
        complete=[sales],
        nonnegative=numbers,
    )
    panel = table.frame
    two_countries = "country" in panel and panel.country.isin(["Home", "Foreign"]).any()
    require_unique(panel, [firm, year, *(["country"] if two_countries else [])])
    found = bootstrap_moments(
        panel,
        firm=firm,
        year=year,
        sales=sales,
        industry=industry or AUTO,
        employment=employment or AUTO,
        country=country,
        draws=draws,
        seed=seed,
        resample=resample,
    )
    report = Report(
        f"Moments of {file.name}",
        [*_notes(table), f"Columns used: {', '.join(panel)}."],
        {"moments": found.to_pandas()},
        {"covariance": found.covariance.rename_axis("moment")},
        files={"targets.toml": lambda path: path.write_text(_targets(found), encoding="utf-8")},
    )
    payload = {
        "moments": found.moments,
        "standard_errors": found.standard_errors,
        "covariance": {"names": list(found.moments), "matrix": found.covariance.to_numpy()},
        "bootstrap": {"draws": found.draws, "resampled": found.resampled, "seed": seed},
    }
    common.finish(report, payload | table.summary(), as_json=as_json, out=out, name="moments")


def markups(
    file: File,
    firm: Column = "firm",
    year: Column = "year",
    sales: Column = "sales",
    materials: Column = "materials",
    labor: Column = "employment",
    capital: Column = "capital",
    industry: MaybeColumn = None,
    shifter: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="An input price. Repeatable.")
    ] = None,
    materials_cost: MaybeColumn = None,
    translog: bool = False,
    draws: Draws = 100,
    seed: int = 0,
    logs: Logs = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Estimate firms' markups by De Loecker and Warzynski's method."""
    from empirics.markups import estimate_markups
    from scenarios.report import Report
    from scenarios.tables import write_csv

    table = _reader(out, logs, decimal, encoding, sheet)(
        file,
        labels=_given(firm, industry),
        numbers=_given(sales, materials, labor, capital, materials_cost, *shifter or []),
        year=year,
        unique=[firm, year],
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
        shifters=shifter or [],
        materials_cost=materials_cost,
        translog=translog,
        draws=draws,
        seed=seed,
    )
    report = Report(
        f"{'Translog' if translog else 'Cobb-Douglas'} markups in {file.name}",
        [*_notes(table), f"firms.csv has the markups of {len(found.firms):,} firm-years."],
        {"estimates": found.industries},
        files={"firms.csv": partial(write_csv, found.firms)},
    )
    payload = {"estimates": found.industries.reset_index().to_dict("records"), **table.summary()}
    common.finish(report, payload, as_json=as_json, out=out, name="firm-markups")


def shocks(
    file: File,
    start: Start,
    end: End,
    industry: Column = "industry",
    year: Column = "year",
    max_ratio: float = 1.0,
    max_growth: float = 2.5,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Compute industries' import and export shocks, their instruments and Balassa's index."""
    from empirics.trade import trade_shocks
    from scenarios.report import Report

    flows = ["imports", "exports", "partner_imports", "partner_exports", "world_exports"]
    numbers = ["domestic_sales", *flows]
    table = _reader(out, None, decimal, encoding, sheet)(
        file, labels=[industry], numbers=numbers, year=year, optional=flows, nonnegative=numbers
    )
    found = trade_shocks(
        table.frame,
        start,
        end,
        industry=industry,
        year=year,
        max_ratio=max_ratio,
        max_growth=max_growth,
    )
    report = Report(f"Trade shocks, {start} to {end}", _notes(table), {"shocks": found})
    payload = {"shocks": found.to_dict("index"), **table.summary()}
    common.finish(report, payload, as_json=as_json, out=out, name="shocks")


def regress(
    file: File,
    shocks_file: Annotated[Path, typer.Argument(help="One row per industry, as `shocks` writes.")],
    outcome: Column,
    start: Start,
    end: End,
    shock: Column = "import_shock",
    instrument: MaybeColumn = None,
    control: Columns = None,
    industry_control: Columns = None,
    firm: Column = "firm",
    year: Column = "year",
    industry: Column = "industry",
    cluster: MaybeColumn = None,
    logs: Logs = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Regress the log change in a firm's outcome on its industry's trade shock, by OLS and IV."""
    from empirics.reading import read_table
    from empirics.regressions import long_difference_regression
    from scenarios.report import Report

    table = _reader(out, logs, decimal, encoding, sheet)(
        file, labels=_given(firm, industry, cluster), numbers=[outcome, *(control or [])], year=year
    )
    numbers = _given(shock, instrument, *industry_control or [])
    by_industry = read_table(
        shocks_file, labels=[industry], numbers=numbers, unique=[industry], encoding=encoding
    )
    found = long_difference_regression(
        table.frame,
        by_industry.frame.set_index(industry),
        outcome=outcome,
        shock=shock,
        start=start,
        end=end,
        instrument=instrument,
        controls=[*(control or []), *(industry_control or [])],
        firm=firm,
        year=year,
        industry=industry,
        cluster=cluster,
    )
    title = f"Log change in {outcome}, {start} to {end}"
    payload = {"estimates": found.reset_index().to_dict("records"), **table.summary()}
    report = Report(title, _notes(table), {"regression": found})
    common.finish(report, payload, as_json=as_json, out=out, name="regression")


def patent_gaps(
    file: File,
    sector: Column = "sector",
    home: Column = "home",
    foreign: Column = "foreign",
    in_year: Annotated[int | None, typer.Option(help="Keep one value of the column year.")] = None,
    max_gap: int = 16,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Turn patent counts by sector into a gap distribution, for `transition --start`."""
    from empirics.patents import gap_distribution
    from scenarios.report import Report

    counts, year = [home, foreign], None if in_year is None else "year"
    table = _reader(out, None, decimal, encoding, sheet)(
        file, labels=[sector], numbers=counts, year=year, complete=counts
    )
    rows = table.frame[table.frame[year] == in_year] if year else table.frame
    found = gap_distribution(rows, sector=sector, home=home, foreign=foreign, max_gap=max_gap)
    report = Report(f"Technology gaps in {file.name}", _notes(table), {"gaps": found.to_frame()})
    payload = {"gaps": found.to_dict(), **table.summary()}
    common.finish(report, payload, as_json=as_json, out=out, name="patent-gaps")


COMMANDS = [moments, markups, shocks, regress, patent_gaps]
