"""The statistics that engines count and the chain predicts, and the moments made from them.

A statistic is a mean per line and year. Both sides fill the same names, so one set of formulas
serves the exact and the simulated moments.
"""

from collections.abc import Mapping

import numpy as np

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Ladder


def event_weights(ladder: Ladder) -> dict[str, Floats]:
    """What each outcome (S, K, J) adds to each statistic that counts events."""
    by_event = {
        "entries": ladder.replaces == HOME,
        "foreign_entries": ladder.replaces == FOREIGN,
        "innovations": ladder.country == HOME,
    }
    ones = np.ones(ladder.target.shape)
    return {
        **{name: ones * counts[:, None] for name, counts in by_event.items()},
        "log_growth": ladder.log_step * ladder.steps[..., HOME],
        "foreign_log_growth": ladder.log_step * ladder.steps[..., FOREIGN],
    }


def moments_from(table: EventTable, mean: Mapping[str, Floats], years: float) -> dict[str, Floats]:
    """Every moment, from statistics averaged over `years` years. Arrays work elementwise.

    Beside the table's quantities and `event_weights`, `mean` has each turnover rate. A scaled
    table adds each country's `first_level` and `last_level` of productivity; any other adds
    `jobs`, `jobs_created` and `jobs_added` (net) of Home's leaders between yearly dates.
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
            "leader_turnover": mean["leader_turnover"],
            **{name: mean[name] for name in table.rankings},
        }
        if not table.scaled:
            moments["job_creation"] = mean["jobs_created"] / mean["jobs"]
            moments["job_destruction"] = (mean["jobs_created"] - mean["jobs_added"]) / mean["jobs"]
    return moments
