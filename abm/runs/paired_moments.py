"""Moments of a policy and of its baseline, and their differences, with standard errors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import PREFIXES, Floats
from analytic.moments.statistics import moments_from

SERIES = ("policy", "baseline", "effect")
# Means per line. The last axis holds the dates of a stock or the years of a flow.
Statistics = Mapping[str, Floats]
Measure = Callable[[Sequence[EventTable], Sequence[Statistics]], dict[str, Floats]]


def _paired(policy: Mapping[str, Floats], baseline: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each moment that both have, with a new first axis for `SERIES`."""
    with np.errstate(invalid="ignore"):
        return {
            name: np.array([values, baseline[name], values - baseline[name]])
            for name, values in policy.items()
            if name in baseline
        }


def _moments(table: EventTable, mean: dict[str, Floats], years: int) -> dict[str, Floats]:
    # A ranking can be defined at the first date and not at a later one.
    undefined = np.full_like(mean["entries"], np.nan)
    return moments_from(table, dict.fromkeys(table.rankings, undefined) | mean, years)


def over_all_years(tables: Sequence[EventTable], arms: Sequence[Statistics]) -> dict[str, Floats]:
    """Moments of the whole run, as `abm.simulate` measures them."""
    moments = []
    for table, statistics in zip(tables, arms, strict=True):
        mean = {name: values.mean(axis=-1) for name, values in statistics.items()}
        for prefix in PREFIXES if table.scaled else ():
            level = statistics[f"{prefix}level"]
            mean |= {f"{prefix}first_level": level[..., 0], f"{prefix}last_level": level[..., -1]}
        moments.append(_moments(table, mean, statistics["entries"].shape[-1]))
    return _paired(*moments)


def by_year(tables: Sequence[EventTable], arms: Sequence[Statistics]) -> dict[str, Floats]:
    """Moments for years 1, 2, ...: stocks at the year's end, and flows during it."""
    moments = []
    for table, statistics in zip(tables, arms, strict=True):
        years = statistics["entries"].shape[-1]
        mean = {name: values[..., -years:] for name, values in statistics.items()}
        for prefix in PREFIXES if table.scaled else ():
            level = statistics[f"{prefix}level"]
            mean |= {f"{prefix}first_level": level[..., :-1], f"{prefix}last_level": level[..., 1:]}
        moments.append(_moments(table, mean, 1))
    return _paired(*moments)


def estimate(
    measure: Measure, tables: Sequence[EventTable], sums: Sequence[Statistics], sizes: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Pooled moments and jackknife standard errors, from (blocks, time) sums over lines.

    A block leaves both arms at once, so an effect's error reflects their shared random numbers.
    """
    lines, others = sizes.sum(), (sizes.sum() - sizes)[:, None]
    pooled = measure(tables, [{n: v.sum(axis=0) / lines for n, v in arm.items()} for arm in sums])
    without = measure(
        tables, [{n: (v.sum(axis=0) - v) / others for n, v in arm.items()} for arm in sums]
    )
    with np.errstate(invalid="ignore"):
        return pooled, {n: v.std(axis=1) * np.sqrt(len(sizes) - 1) for n, v in without.items()}
