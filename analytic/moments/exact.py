"""What the event table alone implies: exact moments, turnover, survival and ages."""

from collections.abc import Callable, Sequence

import numpy as np

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats
from analytic.moments.statistics import event_weights, moments_from

_NEGLIGIBLE_MASS = 1e-13
_COLUMNS_AT_ONCE = 64

Survivors = Callable[[int, Floats], Floats]
"""Carries columns of a country's firms by state to the later date, less those that exit."""


def turnover_between(
    before: EventTable, after: EventTable, mass: Floats, survivors: Survivors
) -> dict[str, float]:
    """The share of lines whose top firm is another one at a later date, by each definition."""
    names = [name for name in before.rankings if name in after.rankings]
    was, now = (
        np.column_stack([np.ones(len(mass), bool), *(table.rankings[name] for name in names)])
        for table in (before, after)
    )
    stays = (
        survivors(HOME, mass[:, None] * was) * now + survivors(FOREIGN, mass[:, None] * ~was) * ~now
    )
    changed = mass.sum() - stays.sum(axis=0)
    changed = np.where(changed > _NEGLIGIBLE_MASS, changed, 0.0)
    return dict(zip(["leader_turnover", *names], changed.tolist(), strict=True))


def jobs_kept(before: Floats, after: Floats, mass: Floats, survivors: Survivors) -> float:
    """The mean of the smaller of a Home firm's employment at two dates; zero if it exits."""
    occupied, kept = np.flatnonzero(mass > _NEGLIGIBLE_MASS), 0.0
    for first in range(0, len(occupied), _COLUMNS_AT_ONCE):
        states = occupied[first : first + _COLUMNS_AT_ONCE]
        block = np.zeros((len(mass), len(states)))
        block[states, np.arange(len(states))] = mass[states]
        kept += (survivors(HOME, block) * np.minimum.outer(after, before[states])).sum()
    return kept


def turnover(table: EventTable, distribution: Floats, years: float = 1.0) -> dict[str, float]:
    """`turnover_between` two dates `years` apart, under constant rates."""

    def survivors(country: int, firms: Floats) -> Floats:
        return advance(generator(table.ladder, table.rates, ends=country).T.tocsr(), firms, years)

    return turnover_between(table, table, distribution, survivors)


def survival(table: EventTable, distribution: Floats, ages: Sequence[float]) -> Floats:
    """The chance that a Home entrant reaches each age, in years. NaN if nobody enters."""
    ladder = table.ladder
    births = distribution[:, None, None] * table.outcome_rates * (ladder.replaces == HOME)[:, None]
    cohort = np.bincount(ladder.target.ravel(), births.ravel(), ladder.size)
    if not cohort.any():
        return np.full(len(ages), np.nan)
    return _left_after(table, cohort / cohort.sum(), ages)


def age_distribution(table: EventTable, distribution: Floats, oldest: int) -> Floats:
    """The share of Home's firms aged [0, 1), [1, 2), ..., [oldest, oldest + 1) in the long run."""
    # Firms older than a are those that were there a years ago and have lived since.
    return -np.diff(_left_after(table, distribution, range(oldest + 2)))


def _left_after(table: EventTable, firms: Floats, years: Sequence[float]) -> Floats:
    forward = generator(table.ladder, table.rates, ends=HOME).T.tocsr()
    left, now = np.empty(len(years)), 0.0
    for position in np.argsort(years):
        firms = advance(forward, firms, years[position] - now)
        left[position], now = firms.sum(), years[position]
    return left


def _jobs_kept_a_year(table: EventTable, opening: Floats, throughout: Floats) -> float:
    visited = np.flatnonzero(opening + throughout > _NEGLIGIBLE_MASS)
    forward = generator(table.ladder, table.rates, ends=HOME)[visited][:, visited].T.tocsr()
    jobs = table.employment[visited]
    return jobs_kept(jobs, jobs, opening[visited], lambda _, firms: advance(forward, firms, 1.0))


def _yearly_masses(table: EventTable, start: Floats, years: int, weighted_by: int = -1) -> Floats:
    forward = generator(table.ladder, table.rates, weighted_by=weighted_by).T.tocsr()
    masses = [start]
    for _ in range(years):
        masses.append(advance(forward, masses[-1], 1.0))
    return np.array(masses)


def _mean_over_time(table: EventTable, yearly: Floats) -> Floats:
    """The distribution averaged over all instants, from its mean at the start of each year."""
    forward = generator(table.ladder, table.rates).T.tocsr()
    nodes, weights = np.polynomial.legendre.leggauss(8 + int(table.rates.sum(axis=1).max()) // 2)
    total, now = np.zeros_like(yearly), 0.0
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        yearly, now = advance(forward, yearly, node - now), node
        total += weight * yearly
    return total


def expected_moments(
    table: EventTable,
    start: Floats,
    levels: Floats,
    years: int | None = None,
    *,
    yearly: bool = True,
) -> dict[str, float]:
    """The moments of infinitely many lines observed at dates 0, 1, ..., `years`.

    `start` is the distribution at date 0 and `levels` Home's mean productivity by state then.
    With `years` None, they are those of a balanced growth path. Undefined moments are left out,
    and without `yearly` so are turnover and job flows, which take most of the time.
    """
    ladder, span = table.ladder, years or 1
    masses = np.array([start, start]) if years is None else _yearly_masses(table, start, span)
    opening, closing = masses[:-1].mean(axis=0), masses[1:].mean(axis=0)
    throughout = start if years is None else _mean_over_time(table, opening)
    flows = throughout[:, None, None] * table.outcome_rates
    mean = {name: (flows * weight).sum() for name, weight in event_weights(ladder).items()}
    mean |= {name: masses.mean(axis=0) @ values for name, values in table.quantities.items()}
    mean |= (
        turnover(table, opening)
        if yearly
        else dict.fromkeys(["leader_turnover", *table.rankings], np.nan)
    )
    if table.scaled:
        weighted = _yearly_masses(table, start * levels, span, weighted_by=HOME)
        mean |= {name: weighted.mean(axis=0) @ table.quantities[name] for name in table.scaled}
        for prefix, level in zip(PREFIXES, ladder.relative_level, strict=True):
            mean[f"{prefix}first_level"], mean[f"{prefix}last_level"] = weighted[[0, -1]] @ level
    else:
        before, after = opening @ table.employment, closing @ table.employment
        mean["jobs"], mean["jobs_added"] = (before + after) / 2, after - before
        kept = _jobs_kept_a_year(table, opening, throughout) if yearly else np.nan
        mean["jobs_created"] = after - kept
    moments = moments_from(table, {name: np.asarray(v) for name, v in mean.items()}, span)
    return {name: float(value) for name, value in moments.items() if np.isfinite(value)}
