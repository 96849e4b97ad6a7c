"""Reports of a solved economy and of a run, and reading a saved run back."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from abm.creative_destruction.runs import checked_sizes
from abm.panels.files import Panel, write_panel
from abm.runs.dispatch import simulate
from abm.runs.results import Records, Run
from abm.runs.simulation import DEFAULT_LINES
from abm.runs.sizes import Limits, check_engine
from analytic.core.errors import InputError, raise_together, unknown_name
from analytic.core.limits import MAX_ROWS_IN_MEMORY, MAX_ROWS_UNASKED
from analytic.core.parameters import Parameters
from analytic.core.storage import load_dataset, user_path
from analytic.equilibrium.economy import Economy
from analytic.reporting.report import Report, name_value_table
from analytic.reporting.tables import write_csv
from scenarios.inputs.scenario import Scenario

_PANEL_FORMATS = ("parquet", "csv", "stata", "none")
_SIZES = ("lines", "years", "seed", "replications", "threads")
_PILOT_LINES = 4_000
_PILOT_MARGIN = 1.05  # For the sampling error of so few lines.


def _assumptions(parameters: Parameters) -> list[str]:
    """A note that names the parameters left at a default which no paper gives."""
    values = parameters.to_dict()
    names = [
        r["name"]
        for r in parameters.describe()
        if r["assumed"] and values[r["name"]] == r["default"]
    ]
    return (
        [f"These values are assumed, not taken from the paper: {', '.join(names)}."]
        if names
        else []
    )


def economy_report(economy: Any, title: str, *, with_figures: bool = True) -> Report:
    """The exact moments of a solved model."""
    report = Report(
        f"{'Balanced growth path' if isinstance(economy, Economy) else 'Closed forms'}: {title}",
        notes=_assumptions(economy.parameters),
        tables={
            "moments": name_value_table(economy.moments, "moment"),
            "diagnostics": name_value_table(economy.diagnostics, "diagnostic"),
        },
        appendix={"parameters": name_value_table(economy.parameters.to_dict(), "parameter")},
        datasets={"economy": economy.to_xarray()},
    )
    if with_figures and isinstance(economy, Economy):
        from scenarios.reports.ladder_figures import economy_figures

        report.figures = economy_figures(economy)
    return report


def check_panel_formats(formats: Sequence[str] | None) -> None:
    """Refuse a panel format that we do not write."""
    unknown = (name for name in formats or () if name not in _PANEL_FORMATS)
    raise_together(unknown_name("panel format", name, _PANEL_FORMATS) for name in unknown)
    if formats and "none" in formats and len(set(formats)) > 1:
        raise InputError("--panel none cannot go with another format")


def check_outputs(
    economy: Any, settings: Mapping[str, Any], formats: Sequence[str] | None, *, events: bool
) -> None:
    """Refuse, before simulating, the files that a run with these settings could not write."""
    if events and not isinstance(economy, Economy):
        raise InputError(f"{economy.parameters.model_name} has no event log; leave out --events")
    if "stata" in (formats or ()):
        _require_fit_for_stata(_panel_rows(economy, settings))


def _panel_rows(economy: Any, settings: Mapping[str, Any]) -> int:
    """The rows of the panel of `simulate(economy, **settings)`, or a little more."""
    call = inspect.signature(simulate).bind(economy, **settings)
    call.apply_defaults()
    asked = {name: call.arguments[name] for name in _SIZES}
    if isinstance(economy, Economy):
        engine = call.arguments["engine"]
        check_engine(engine)
        defaults = {"lines": DEFAULT_LINES[engine], "replications": 1}
        asked |= {name: value for name, value in defaults.items() if asked[name] is None}
        sizes = Limits().checked(**asked)
        return 2 * sizes["lines"] * sizes["replications"] * (sizes["years"] + 1)
    sizes = checked_sizes(**asked)
    most = 2 * sizes["lines"] * (sizes["years"] + 1)
    if most <= MAX_ROWS_IN_MEMORY:
        return most
    # The number of firms is an outcome here, so a small economy stands in for the large one.
    with warnings.catch_warnings(action="ignore"):
        pilot = simulate(economy, _PILOT_LINES, years=1, replications=2)
    per_line_and_date = pilot.records().rows / (2 * _PILOT_LINES)
    return int(_PILOT_MARGIN * per_line_and_date * sizes["lines"] * (sizes["years"] + 1))


def _require_fit_for_stata(rows: int) -> None:
    if rows > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"a Stata file is built in memory, and {rows:,} rows are over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,}; use csv or fewer lines"
        )


def run_report(
    run: Run,
    economy: Any,
    title: str,
    *,
    panel_formats: Sequence[str] | None = None,
    events: bool = False,
) -> Report:
    """A run with its validation, figures and panel, and the scenario file that repeats it."""
    from scenarios.reports import creative_destruction as creative_destruction_reports
    from scenarios.reports import ladder_figures

    verdict, settings = run.validate(), run.settings
    scenario = Scenario(economy.parameters, settings, title).to_toml()
    size = "{lines:,} lines for {years:,} years, seed {seed}, {replications:,} replication(s)."
    report = Report(
        f"Simulation: {title}",
        notes=[size.format(**settings), verdict.summary(), *_assumptions(economy.parameters)],
        tables={
            "moments": verdict.table.drop(columns="p_value").assign(
                z=verdict.table.z.round(2) + 0.0,
                passed=verdict.table.passed.where(verdict.table.z.notna()),
            )
        },
        appendix={"parameters": name_value_table(run.parameters, "parameter")},
        figures=ladder_figures.run_figures(run, economy)
        if isinstance(economy, Economy)
        else creative_destruction_reports.run_figures(run),
        datasets={"run": run.to_xarray()},
        files={"scenario.toml": lambda path: path.write_text(scenario, encoding="utf-8")},
    )
    if "mass_at_cap" in economy.diagnostics:
        report.tables["diagnostics"] = name_value_table(economy.diagnostics, "diagnostic")
    report.files |= _panel_files(run, panel_formats)
    if events:
        report.files["events.parquet"] = partial(write_panel, run.records("event log").chunks())
    return report


def _panel_files(run: Run, formats: Sequence[str] | None) -> dict[str, Callable[[Path], object]]:
    check_panel_formats(formats)
    records = run.records("panel")
    if not formats and records.rows > MAX_ROWS_UNASKED:
        message = f"the panel ({records.rows:,} rows) is not written; ask with --panel parquet"
        warnings.warn(message, stacklevel=3)
        return {}
    if formats and "none" in formats:
        return {}
    if "stata" in (formats or ()):
        _require_fit_for_stata(records.rows)

    def as_csv(path: Path) -> None:
        for number, chunk in enumerate(records.chunks()):
            write_csv(chunk, path, append=number > 0)

    def as_stata(path: Path) -> None:
        run.panel().to_stata(path, write_index=False, version=118)

    extra = {"csv": ("panel.csv", as_csv), "stata": ("panel.dta", as_stata)}
    asked = dict(extra[name] for name in formats or () if name in extra)
    return {"panel.parquet": run.write_panel, **asked}


def load_run(path: str | Path) -> Run:
    """Read a run's folder, with its panel and event log if it has them, or its netCDF file."""
    path = user_path(path)
    dataset = load_dataset(path / "run.nc" if path.is_dir() else path)
    if dataset.attrs.get("kind") != "run":
        raise InputError(f"{path} holds a result of kind {dataset.attrs.get('kind')}, not a run")
    files = [path / "panel.parquet", path / "events.parquet"]
    saved = [Panel(file) if file.is_file() else None for file in files]
    return Run(dataset, *(None if one is None else Records(len(one), one.chunks) for one in saved))
