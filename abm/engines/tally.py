"""The statistics of recorded lines, in plain NumPy. The compiled count is its fast twin."""

from collections.abc import Sequence

import numpy as np

from abm.engines.histories import Histories
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats
from analytic.moments.statistics import event_weights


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
    rankings = [one.rankings for one in distinct]

    def at_dates(by_table: Sequence[np.ndarray]) -> np.ndarray:
        if len(by_table) == 1:
            return by_table[0][seen.state]
        return np.array(by_table)[dates, seen.state]

    statistics = {
        name: histories.yearly_sum(weight.ravel()[histories.outcome])[:, 1:]
        for name, weight in event_weights(ladder).items()
    }
    for name in table.quantities:
        statistics[name] = at_dates([one[name] for one in quantities])

    replaced = np.diff(seen.entries, axis=1) > 0
    statistics["leader_turnover"] = replaced[..., HOME].astype(float)
    for name in table.rankings:
        if all(name in one for one in rankings):
            on_top = at_dates([one[name] for one in rankings])
            top_replaced = np.where(on_top[:, 1:], replaced[..., HOME], replaced[..., FOREIGN])
            statistics[name] = (top_replaced | (on_top[:, 1:] != on_top[:, :-1])).astype(float)

    if table.scaled:
        productivity = seen.productivity(ladder, levels)
        for name in table.scaled:
            statistics[name] = statistics[name] * productivity[..., HOME]
        for country, prefix in enumerate(PREFIXES):
            statistics[f"{prefix}first_level"] = productivity[:, :1, country]
            statistics[f"{prefix}last_level"] = productivity[:, -1:, country]
    else:
        jobs = at_dates([one.employment for one in distinct])
        before, after = jobs[:, :-1], jobs[:, 1:]
        statistics["jobs"], statistics["jobs_added"] = (before + after) / 2, after - before
        statistics["jobs_created"] = np.maximum(after - before * ~replaced[..., HOME], 0)
    return statistics
