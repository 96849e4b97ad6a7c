"""The statistics of recorded lines, in plain NumPy. The compiled count is its fast twin."""

from collections.abc import Sequence

import numpy as np

from abm.engines.histories import Histories
from analytic.ladders.event_table import EventTable, Viewpoint
from analytic.ladders.ladder import HOME, PREFIXES, Floats
from analytic.moments.statistics import event_weights, mean_over_viewpoints


def yearly_statistics(
    histories: Histories, tables: Sequence[EventTable], levels: Floats
) -> dict[str, Floats]:
    """What `moments_from` needs, by line, given the table in force at each date.

    Stocks are (lines, dates), flows between dates are (lines, years), and a scaled table's first
    and last levels are (lines, 1). Averaging over both axes gives the run's statistics.
    """
    ladder, table, seen = histories.ladder, tables[0], histories.observe()
    dates = np.arange(histories.years + 1)

    # A table hands out a new mapping at each look-up, so each is asked once.
    distinct = [table] if all(other is table for other in tables) else tables
    quantities = [one.quantities for one in distinct]

    def at_dates(by_table: Sequence[np.ndarray]) -> np.ndarray:
        if len(by_table) == 1:
            return by_table[0][seen.state]
        return np.array(by_table)[dates, seen.state]

    statistics = {
        name: histories.yearly_sum(weight.ravel()[histories.outcome])[:, 1:]
        for name, weight in event_weights(ladder, table.closed).items()
    }
    for name in table.quantities:
        statistics[name] = at_dates([one[name] for one in quantities])

    if table.scaled:
        productivity = seen.productivity(ladder, levels)
        for name in table.scaled:
            statistics[name] = statistics[name] * productivity[..., HOME]
        for prefix, level in zip(PREFIXES, table.trend_levels, strict=True):
            trend = productivity[..., HOME] * level[seen.state]
            statistics[f"{prefix}first_level"] = trend[:, :1]
            statistics[f"{prefix}last_level"] = trend[:, -1:]

    replaced = np.diff(seen.entries, axis=1) > 0

    def between_dates(views: Sequence[Viewpoint]) -> dict[str, Floats]:
        """Turnover and job flows, from one firm's viewpoint in each table."""
        own, rival = replaced[..., views[0].firm], replaced[..., 1 - views[0].firm]
        found = {"leader_turnover": own.astype(float)}
        for name in views[0].on_top:
            if all(name in view.on_top for view in views):
                on_top = at_dates([view.on_top[name] for view in views])
                top_replaced = np.where(on_top[:, 1:], own, rival)
                found[name] = (top_replaced | (on_top[:, 1:] != on_top[:, :-1])).astype(float)
        if not table.scaled:
            jobs = at_dates([view.employment for view in views])
            before, after = jobs[:, :-1], jobs[:, 1:]
            found["jobs"], found["jobs_added"] = (before + after) / 2, after - before
            found["jobs_created"] = np.maximum(after - before * ~own, 0)
        return found

    by_firm = zip(*(one.viewpoints for one in distinct), strict=True)
    return statistics | mean_over_viewpoints([between_dates(views) for views in by_firm])
