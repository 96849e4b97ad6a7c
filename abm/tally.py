"""The statistics of recorded lines, in plain NumPy. The compiled count is its fast twin."""

from collections.abc import Callable, Sequence

import numpy as np

from abm.histories import Histories
from analytic.event_table import EventTable
from analytic.ladder import FOREIGN, HOME, PREFIXES, Floats
from analytic.statistics import event_weights


def yearly_statistics(
    histories: Histories, tables: Sequence[EventTable], levels: Floats
) -> dict[str, Floats]:
    """What `moments_from` needs, by line, given the table in force at each date.

    Stocks are (lines, dates), flows between dates are (lines, years), and a scaled table's first
    and last levels are (lines, 1). Averaging over both axes gives the run's statistics.
    """
    ladder, table, seen = histories.ladder, tables[0], histories.observe()
    dates = np.arange(histories.years + 1)

    def at_dates(by_state: Callable[[EventTable], np.ndarray]) -> np.ndarray:
        if all(other is table for other in tables):
            return by_state(table)[seen.state]
        return np.array([by_state(other) for other in tables])[dates, seen.state]

    statistics = {
        name: histories.yearly_sum(weight.ravel()[histories.outcome])[:, 1:]
        for name, weight in event_weights(ladder).items()
    }
    for name in table.quantities:
        statistics[name] = at_dates(lambda t, name=name: t.quantities[name])  # type: ignore[misc]

    replaced = np.diff(seen.entries, axis=1) > 0
    statistics["leader_turnover"] = replaced[..., HOME].astype(float)
    for name in table.rankings:
        if all(name in other.rankings for other in tables):
            on_top = at_dates(lambda t, name=name: t.rankings[name])  # type: ignore[misc]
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
        jobs = at_dates(lambda t: t.employment)
        before, after = jobs[:, :-1], jobs[:, 1:]
        statistics["jobs"], statistics["jobs_added"] = (before + after) / 2, after - before
        statistics["jobs_created"] = np.maximum(after - before * ~replaced[..., HOME], 0)
    return statistics
