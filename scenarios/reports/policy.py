"""Tables and figures of a policy search."""

import numpy as np
from matplotlib.figure import Figure

from analytic.models.trade_policy.starts import ASSUMED_START
from analytic.reporting.figures import new_figure
from analytic.reporting.report import Report, name_value_table
from scenarios.studies.policy import Optimum, War

_MOST_LINES = 5  # The house style has five dashes.


def policy_report(search: Optimum | War, title: str) -> Report:
    """The best policies or the Nash equilibria, with every gain on the grid."""
    experiment = search.experiment
    report = Report(f"Policy in {title}", datasets={"policy": search.to_xarray()})
    report.notes.append(
        f"Policy changes for good {experiment.change_after:g} years after the start, and horizons "
        "are years from then. Gains are shares of consumption against no change (0.01 is 1%)."
    )
    if isinstance(search, War):
        report.tables["nash_equilibria"] = search.nash
        report.notes += search.verdicts()
        for country in ("home", "foreign"):
            report.appendix[f"{country}_best_responses"] = search.best_responses(country)
        report.figures["best_responses"] = _responses_figure(search)
    else:
        report.tables["best_policy"] = search.best
        report.figures["gains"] = _gains_figure(search)
        report.figures["best_policy"] = _best_figure(search)
        if search.settings["retaliation"]:
            report.notes.append("Foreign matches every change in Home's tariff.")
    if search.failed:
        report.notes.append(f"No equilibrium was found for {search.failed} policies on the grid.")
    if experiment.assumed_start:
        report.notes.append(ASSUMED_START)
    report.appendix["parameters"] = name_value_table(experiment.parameters.to_dict(), "parameter")
    return report


def _gains_figure(optimum: Optimum) -> Figure:
    """Home's gain along each instrument, with the other one at its best."""
    names, gains = optimum.instruments, 100 * optimum.gains.sel(country="Home")
    y_label = "Home's gain (% of consumption)"
    by = "horizon"
    if "openness" in gains.dims:
        by, gains = "openness", gains.isel(horizon=-1)
        y_label = f"Home's {float(gains.horizon):g}-year gain (% of consumption)"
    figure, panels = new_figure(*((f"Home's {name} (%)", y_label) for name in names))
    shown = np.unique(np.linspace(0, gains.sizes[by] - 1, _MOST_LINES).round().astype(int))
    for name, axes in zip(names, panels, strict=True):
        profile = gains.fillna(-np.inf).max([other for other in names if other != name])
        for case in gains[by].values[shown]:
            label = f"{case:g} years" if by == "horizon" else f"tariffs of {100 * case:g}%"
            axes.plot(100 * gains[name], profile.sel({by: case}), marker=".", label=label)
    figure.legend(handles=panels[0].get_lines(), loc="outside lower center", ncols=_MOST_LINES)
    return figure


def _best_figure(optimum: Optimum) -> Figure:
    names, best = optimum.instruments, optimum.best.reset_index()
    figure, panels = new_figure(*(("Horizon (years)", f"Best {name} (%)") for name in names))
    for name, axes in zip(names, panels, strict=True):
        if "openness" in best:
            for level, rows in best.groupby("openness"):
                label = f"tariffs of {100 * level:g}%"
                axes.plot(rows.horizon, 100 * rows[name], marker="o", label=label)
            axes.legend()
        else:
            axes.plot(best.horizon, 100 * best[name], marker="o")
        grid = 100 * optimum.gains[name].values
        axes.set_ylim(grid[0] - 1, grid[-1] + 1)
    return figure


def _responses_figure(war: War) -> Figure:
    """Best responses at the longest horizon, in each instrument against the rival's."""
    names, horizon = war.instruments, float(war.gains.horizon[-1])
    figure, panels = new_figure(*((f"Foreign's {n} (%)", f"Home's {n} (%)") for n in names))
    marks = {
        "Home's best response": (war.best_responses("home"), "o", 5),
        "Foreign's best response": (war.best_responses("foreign"), "x", 9),
        "Nash equilibrium": (war.nash, "s", 15),
    }
    for name, axes in zip(names, panels, strict=True):
        for label, (table, marker, size) in marks.items():
            rows = table.reset_index()
            rows = 100 * rows[rows.horizon == horizon]
            rival = rows[f"foreign_{name}"]
            axes.plot(rival, rows[name], marker, markersize=size, fillstyle="none", label=label)
    figure.legend(handles=panels[0].get_lines(), loc="outside lower center", ncols=3)
    figure.suptitle(f"Horizon of {horizon:g} years")
    return figure
