"""The statistics that engines count and the chain predicts, and the moments made from them.

A statistic is a mean per line and year. Both sides fill the same names, so one set of formulas
serves the exact and the simulated moments.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import (
    FOREIGN,
    HOME,
    NOBODY,
    PREFIXES,
    Floats,
    Integers,
    Ladder,
    has_owners,
    losses,
)

OF_FIRMS = (
    *("entry_rate", "foreign_entry_rate", "exit_rate", "yearly_entry_rate", "products_per_firm"),
    *("job_creation", "job_destruction", "exporter_share"),
)
"""The moments that count firms. If a table `has_owners`, its lines alone do not give them."""


def trend_steps(ladder: Ladder, closed: bool) -> Integers:
    """(S, K, J, 2) the steps that each outcome adds to `EventTable.trend_levels`."""
    if not closed:
        return ladder.steps
    # A laggard moves the frontier only by what it gains beyond its lag.
    # `lag` is (S, 2): the steps by which Home and Foreign are behind, or zero.
    lag = np.maximum(np.outer(ladder.gap, [-1, 1]), 0)
    frontier = (ladder.steps - lag[:, None, None]).max(axis=-1, keepdims=True)
    return np.broadcast_to(frontier, ladder.steps.shape)


def event_weights(ladder: Ladder, closed: bool = False) -> dict[str, Floats]:
    """What each outcome (S, K, J) adds to each statistic that counts events.

    In a `closed` economy, counts are per firm: the mean of the two firms'. With owners, products
    won and lost are counted too: Home's, or all of a closed economy's.
    """

    def per_firm(whose: Integers, firm: int) -> Floats:
        counts = (whose != NOBODY) / 2 if closed else whose == firm
        return np.ones(ladder.target.shape) * counts[:, None]

    steps = trend_steps(ladder, closed).astype(np.float64)
    entrant = np.where(ladder.expands, NOBODY, ladder.replaces)
    weights = {
        "entries": per_firm(entrant, HOME),
        "foreign_entries": per_firm(entrant, FOREIGN),
        "innovations": per_firm(ladder.country, HOME),
        "log_growth": ladder.log_step * steps[..., HOME],
        "foreign_log_growth": ladder.log_step * steps[..., FOREIGN],
    }
    if has_owners(ladder):
        counted = np.array([1.0, closed])
        won = ladder.expands * counted[ladder.country]
        weights["expansions"] = np.ones(ladder.target.shape) * won[:, None]
        weights["products_lost"] = losses(ladder) @ counted
    return weights


def mean_over_viewpoints(by_viewpoint: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each statistic's mean over what was found from each of `EventTable.viewpoints`."""
    if len(by_viewpoint) == 1:
        return dict(by_viewpoint[0])
    home, foreign = by_viewpoint
    return {name: (home[name] + foreign[name]) / 2 for name in home}


def turnover_moments(table: EventTable, rates: Mapping[str, Any]) -> dict[str, Any]:
    """The moments of turnover, from the statistics that `Span.turnover` gives.

    The statistic `leader_turnover` counts firms that an entrant has replaced. A country's firm is
    its leader, but a closed economy's leader is the top seller, or else the more productive firm.
    """
    moments = dict(rates)
    if table.closed:
        by_technology = rates["technology_leader_turnover"]
        moments["leader_turnover"] = rates.get("top_seller_turnover", by_technology)
    elif not table.ladder.occupied[:, HOME].all():
        del moments["leader_turnover"]  # Some lines have no Home leader to be replaced.
    return moments


def moments_from(table: EventTable, mean: Mapping[str, Floats], years: float) -> dict[str, Floats]:
    """Every moment, from statistics averaged over `years` years. Arrays work elementwise.

    Beside the table's quantities and `event_weights`, `mean` has each turnover rate. A scaled
    table adds each country's `first_level` and `last_level` of its trend; any other adds
    `jobs`, `jobs_created` and `jobs_added` (net) per firm between yearly dates. If the table
    `has_owners`, the moments `OF_FIRMS` are left out.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        moments = {}
        for prefix in PREFIXES:
            moments[f"{prefix}growth"] = (
                np.log(mean[f"{prefix}last_level"] / mean[f"{prefix}first_level"]) / years
                if table.scaled
                else mean[f"{prefix}log_growth"]
            )
        moments |= table.formulas({name: mean[name] for name in table.quantities})
        moments |= {
            "entry_rate": mean["entries"],
            "exit_rate": mean["entries"],
            "foreign_entry_rate": mean["foreign_entries"],
            "yearly_entry_rate": mean["leader_turnover"],
            "entrant_growth_share": mean["entries"] / mean["innovations"],
            **turnover_moments(table, {n: mean[n] for n in ("leader_turnover", *table.rankings)}),
        }
        if not table.scaled:
            moments["job_creation"] = mean["jobs_created"] / mean["jobs"]
            moments["job_destruction"] = (mean["jobs_created"] - mean["jobs_added"]) / mean["jobs"]
        return of_lines(table, moments, mean)


def of_lines(table: EventTable, moments: dict[str, Any], mean: Mapping[str, Any]) -> dict[str, Any]:
    """Moments that take each place in a line for a firm, less those for which that is wrong.

    A table that `has_owners` gets the rates at which products change hands instead, from the
    statistics in `mean`.
    """
    if not table.has_owners:
        return moments
    return {name: value for name, value in moments.items() if name not in OF_FIRMS} | {
        "product_gain_rate": mean["expansions"] / mean["products"],
        "product_loss_rate": mean["products_lost"] / mean["products"],
    }


def moments_over_years(table: EventTable, by_date: Mapping[str, Floats]) -> dict[str, Floats]:
    """The moments of a whole run, from statistics whose last axis is time.

    That axis holds the dates of a stock or the years of a flow. A scaled table's stocks include
    `level` and `foreign_level`.
    """
    mean = {name: values.mean(axis=-1) for name, values in by_date.items()}
    for prefix in PREFIXES if table.scaled else ():
        mean[f"{prefix}first_level"] = by_date[f"{prefix}level"][..., 0]
        mean[f"{prefix}last_level"] = by_date[f"{prefix}level"][..., -1]
    return _along_a_path(table, mean, by_date["entries"].shape[-1])


def moments_by_year(table: EventTable, by_date: Mapping[str, Floats]) -> dict[str, Floats]:
    """As `moments_over_years`, for years 1, 2, ...: stocks at the year's end, flows during it."""
    years = by_date["entries"].shape[-1]
    mean = {name: values[..., -years:] for name, values in by_date.items()}
    for prefix in PREFIXES if table.scaled else ():
        mean[f"{prefix}first_level"] = by_date[f"{prefix}level"][..., :-1]
        mean[f"{prefix}last_level"] = by_date[f"{prefix}level"][..., 1:]
    return _along_a_path(table, mean, 1)


def _along_a_path(table: EventTable, mean: dict[str, Floats], years: int) -> dict[str, Floats]:
    # A ranking can be defined at the first date and not at a later one.
    undefined = np.full_like(mean["entries"], np.nan)
    return moments_from(table, dict.fromkeys(table.rankings, undefined) | mean, years)
