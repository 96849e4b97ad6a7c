"""Commands for a user's firm panel: `moments` and `markups`."""

from typing import Annotated

import typer

from scenarios.cli import common
from scenarios.cli.data_options import (
    AnyIndustry,
    Decimal,
    Draws,
    Encoding,
    File,
    Firm,
    Logs,
    PanelOptions,
    Sales,
    Seed,
    Sheet,
    Year,
    column,
    given,
    with_option_groups,
)


@with_option_groups
def moments(
    source: PanelOptions,
    draws: Draws = 200,
    seed: Seed = 0,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Measure a firm panel as simulated ones are measured, and write targets for calibrate."""
    from abm.panels.firm_moments import bootstrap_moments
    from scenarios.studies.calibration.target_files import moment_targets

    panel = source.read()
    found = bootstrap_moments(panel.frame, **panel.columns, draws=draws, seed=seed)
    report = found.report()
    report.title = f"Moments of {source.file.name}"
    report.notes[:0] = panel.notes
    payload = {
        "moments": found.moments,
        "standard_errors": found.to_pandas().standard_error.to_dict(),
        "dropped_rows": panel.dropped,
        **moment_targets(found).add_to(report),
    }
    common.finish(report, payload, as_json=as_json, out=out, name="moments")


def markups(
    file: File,
    firm: Firm = "firm",
    year: Year = "year",
    sales: Sales = "sales",
    materials: Annotated[str, column("Materials, the variable input.")] = "materials",
    labor: Annotated[str, column("Employment.")] = "employment",
    capital: Annotated[str, column("Capital.")] = "capital",
    industry: AnyIndustry = None,
    shifter: Annotated[list[str] | None, column("An exogenous input price. Repeatable.")] = None,
    materials_cost: Annotated[str | None, column("Spending, if materials are a quantity.")] = None,
    constant_returns: Annotated[
        bool, typer.Option("--constant-returns", help="Elasticities sum to one.")
    ] = False,
    translog: Annotated[bool, typer.Option("--translog", help="Instead of Cobb-Douglas.")] = False,
    logs: Logs = None,
    draws: Draws = 100,
    seed: Seed = 0,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: common.Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Estimate firms' markups by De Loecker and Warzynski's method."""
    from analytic.reporting.report import Report
    from analytic.reporting.tables import flat, write_csv
    from empirics import estimate_markups, read_table

    numbers = given(sales, materials, labor, capital, materials_cost, *(shifter or ()))
    table = read_table(
        file,
        labels=given(firm, industry),
        numbers=numbers,
        year=year,
        complete=numbers,
        unique=[firm, year],
        logs=logs or (),
        sizes=[sales],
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
        constant_returns=constant_returns,
        materials_cost=materials_cost,
        draws=draws,
        seed=seed,
    )
    report = Report(
        f"Markups in {file.name}",
        notes=[
            f"{len(table.frame):,} rows are used.",
            "With revenue in place of quantities, the level of markups is not identified.",
        ],
        tables={"estimates": found.industries},
        files={"firms.csv": lambda path: write_csv(found.firms, path)},
    )
    payload = {
        "estimates": flat(found.industries).to_dict("records"),
        "dropped_rows": table.dropped,
    }
    common.finish(report, payload, as_json=as_json, out=out, name="markup-estimates")


COMMANDS = [moments, markups]
