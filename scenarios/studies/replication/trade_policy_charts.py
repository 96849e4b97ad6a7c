"""The 2018 paper's charts of the model, from an assumed distribution in 1975."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.trade_policy import (
    LABOR,
    MAIN,
    ROUGH,
    TO_2016,
    YEARLY,
    experiment,
    gains,
    search,
)
from tradeladder.reporting.figures import GAP_LABEL, STYLES, new_figure

_SUBSIDY = {"subsidy": 0.192}
_TARIFF = {"tariff": 0.12}
_RETALIATION = {"tariff": 0.12, "foreign_tariff": 0.12}
_OPENNESS = (0.0, 0.08, 0.14)
_SUBSIDIES = np.arange(24, 81, 2) / 100
_TARIFFS = np.arange(0, 19, 2) / 100
_HORIZON = "Horizon (years from 1981)"
_GAIN = "US gain (% of consumption)"
_INCUMBENTS = "US incumbent's innovations per year"
_ENTRANTS = "US entries per year"
_BEST_SUBSIDY = (_HORIZON, "Best US subsidy (%)")
_BEST_TARIFF = (_HORIZON, "Best US tariff (%)")


def _gaps() -> Figure:
    """Figures 9, 11, 12, 15 and A.5: R&D by gap in 1981, and how the gaps move."""
    figure, (incumbents, entrants, lead, masses) = new_figure(
        (GAP_LABEL, _INCUMBENTS),
        (GAP_LABEL, _ENTRANTS),
        ("Year", "Mean US lead (steps)"),
        (GAP_LABEL, "Share of lines in 1995"),
        caption="US innovation and entry by lead in 1981, and how leads then move.",
    )
    years = range(TO_2016 + 1)
    cases = {"Baseline": {}, "Subsidy of 19.2%": _SUBSIDY, "Tariff of 12%": _TARIFF}
    for label, changes in cases.items():
        path = experiment(PRESETS[MAIN]).path(**changes)
        ladder = path.final.ladder
        incumbents.plot(ladder.gap, path.rates[0, :, ladder.event("home_incumbent")], label=label)
        entrants.plot(ladder.gap, path.rates[0, :, ladder.event("home_entrant")])
        lead.plot(np.add(1981, years), [path.distribution_at(year) @ ladder.gap for year in years])
        masses.plot(ladder.gap, path.distribution_at(1995 - 1981))
    incumbents.legend(frameon=False)
    return figure


def _welfare() -> Figure:
    """Figures 13, 16 and 20: gains by horizon."""
    cases = {
        "Tariff of 12%": _TARIFF,
        "Subsidy of 19.2%": _SUBSIDY,
        "Tariffs of 12% both ways": _RETALIATION,
    }
    figure, [axes] = new_figure(
        (_HORIZON, _GAIN),
        caption="What each policy of 1981 is worth to the US, against the baseline.",
    )
    for label, changes in cases.items():
        axes.plot(100 * gains(PRESETS[MAIN], ROUGH, YEARLY, **changes), label=label)
    axes.legend(frameon=False)
    return figure


def _best_subsidy(tariff: float, foreign_tariff: float) -> pd.Series:
    """By horizon, on the paper's grid, if tariffs move to these in 1981."""
    tariffs = {"tariff": tariff, "foreign_tariff": foreign_tariff}
    found = {s: gains(PRESETS[MAIN], subsidy=s, **tariffs).sort_index() for s in _SUBSIDIES}
    return pd.DataFrame(found).idxmax(axis=1)


def _optima() -> Figure:
    """Figures 14a and 17 to 19: the best policy by horizon."""
    figure, (subsidies, tariffs) = new_figure(
        _BEST_SUBSIDY, _BEST_TARIFF, caption="The best US policy, by the years that welfare counts."
    )
    for tariff in _OPENNESS:
        subsidies.plot(100 * _best_subsidy(tariff, tariff), label=f"Both tariffs {tariff:.0%}")
    tariffs.plot(100 * search(MAIN, "tariff", False).best.tariff, label="Tariff only")
    tariffs.plot(100 * search(MAIN, "both", False).best.tariff, label="With a subsidy")
    answered = search(MAIN, "both", True).best.tariff
    tariffs.plot(100 * answered, label="With a subsidy and retaliation")
    subsidies.legend(frameon=False)
    tariffs.legend(frameon=False, loc="center right", fontsize="small")
    return figure


def _innovation_by_tariff() -> Figure:
    """Figure 14b: mean innovation over lines. The paper gives no date, so there are two."""
    events = {
        "US innovations per line and year": ["home_incumbent", "home_entrant"],
        "Of those, by entrants": ["home_entrant"],
    }
    figure, panels = new_figure(
        *(("US tariff from 1981 (%)", label) for label in events),
        caption="US innovation under each tariff, at once and 35 years on.",
    )
    paths = [experiment(PRESETS[MAIN]).path(tariff=one) for one in _TARIFFS]
    for axes, names in zip(panels, events.values(), strict=True):
        columns = [paths[0].final.ladder.event(name) for name in names]
        for year in (0, TO_2016):
            rates = [path.distribution_at(year) @ path.table_at(year).rates for path in paths]
            total = np.array(rates)[:, columns].sum(axis=1)
            axes.plot(100 * _TARIFFS, total, marker=".", label=f"In {1981 + year}")
    panels[0].legend(frameon=False)
    return figure


def _subsidy_by_tariff() -> Figure:
    """Figure A.7: the best subsidy when the US alone changes its tariff. The tariffs are ours."""
    figure, [axes] = new_figure(
        _BEST_SUBSIDY, caption="The best US subsidy when the US alone changes its tariff."
    )
    for tariff in _OPENNESS:
        best = _best_subsidy(tariff, PRESETS[MAIN].foreign_tariff)
        axes.plot(100 * best, label=f"US tariff {tariff:.0%}")
    axes.legend(frameon=False)
    return figure


def _optima_with_labor() -> Figure:
    """Figures A.10 and A.12: the best policy by horizon, if labor makes intermediate goods."""
    figure, (subsidies, tariffs) = new_figure(
        _BEST_SUBSIDY,
        _BEST_TARIFF,
        caption="The best US policy, if labor makes intermediate goods.",
    )
    for axes, name in ((subsidies, "subsidy"), (tariffs, "tariff")):
        cases = {
            "One instrument": search(LABOR, name, False),
            "Both": search(LABOR, "both", False),
            "Both, with retaliation": search(LABOR, "both", True),
        }
        for label, found in cases.items():
            axes.plot(100 * found.best[name], label=label)
    subsidies.legend(frameon=False)
    return figure


def _protection_with_labor() -> Figure:
    """Figure A.11: a US tariff 3 points higher, if labor makes intermediate goods."""
    figure, (effort, welfare) = new_figure(
        (GAP_LABEL, _INCUMBENTS),
        (_HORIZON, _GAIN),
        caption="Innovation, and the gain against the baseline, if the tariff goes from 8% to "
        "11% and labor makes intermediate goods.",
    )
    for tariff in (0.08, 0.11):
        path = experiment(PRESETS[LABOR]).path(tariff=tariff)
        ladder = path.final.ladder
        rates = path.rates[0, :, ladder.event("home_incumbent")]
        effort.plot(ladder.gap, rates, label=f"Tariff of {tariff:.0%}")
    welfare.plot(100 * gains(PRESETS[LABOR], ROUGH, YEARLY, tariff=0.11), **STYLES[1])
    effort.legend(frameon=False)
    return figure


def charts() -> dict[str, Figure]:
    """By file name."""
    return {
        "figures_9_to_15": _gaps(),
        "figures_13_16_and_20": _welfare(),
        "figures_14_and_17_to_19": _optima(),
        "figure_14b": _innovation_by_tariff(),
        "figure_a7": _subsidy_by_tariff(),
        "figures_a10_and_a12": _optima_with_labor(),
        "figure_a11": _protection_with_labor(),
    }
