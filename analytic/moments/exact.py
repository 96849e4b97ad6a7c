"""What the event table alone implies: exact moments, turnover, survival and ages."""

from collections.abc import Mapping, Sequence

import numpy as np

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import HOME, PREFIXES, Floats
from analytic.moments.carrying import Step
from analytic.moments.rate_paths import RatePath, year_in_steps
from analytic.moments.spans import Span
from analytic.moments.statistics import event_weights, moments_from

_AT_REST = 1e-14  # The share of lines that rounding alone may move in a year.


def _stocks(table: EventTable, lines: Floats, quality: Floats) -> dict[str, Floats]:
    """Means per line of the table's quantities. `quality` is Home's productivity by state."""
    return {
        name: (quality if name in table.scaled else lines) @ values
        for name, values in table.quantities.items()
    }


def _events_per_year(table: EventTable, lines: Floats) -> dict[str, float]:
    flows = lines[:, None, None] * table.outcome_rates
    return {name: (flows * weight).sum() for name, weight in event_weights(table.ladder).items()}


def _flows(
    span: Span,
    before: EventTable,
    after: EventTable,
    opening: Floats,
    *,
    balanced: bool = False,
    yearly: bool = True,
) -> tuple[Floats, dict[str, float]]:
    """The distribution a year after `opening`, and the statistics of the year between.

    A `balanced` distribution stays as it is. Without `yearly`, what needs to follow single firms
    from one date to the next is NaN.
    """
    if balanced:
        closing, flows = opening, _events_per_year(before, opening)
    else:
        closing, flows = span.lines_and_events(opening)
    if yearly:
        flows |= span.turnover(before, after, opening)
    else:
        flows |= dict.fromkeys(["leader_turnover", *before.rankings], np.nan)
    if before.scaled:
        return closing, flows

    kept = np.nan
    if yearly:
        kept = span.jobs_kept(before.employment, after.employment, opening)
    old = float(opening @ before.employment)
    new = float(closing @ after.employment)
    flows |= {"jobs": (old + new) / 2, "jobs_added": new - old, "jobs_created": new - kept}
    return closing, flows


def expected_statistics(path: RatePath) -> dict[str, Floats]:
    """Means per line of stocks at each date and of flows in each year.

    A scaled table's stocks include each country's productivity, as `level` and `foreign_level`.
    """
    tables = path.tables
    lines = path.start
    quality = [path.start * path.levels]
    stocks = [_stocks(tables[0], lines, quality[0])]
    flows = []
    is_at_rest = False
    for year in range(path.years):
        before, after = tables[year : year + 2]
        # A path without a change is often at rest, and each year is then the one before again.
        if not (is_at_rest and path.repeats(year)):
            opening = lines
            span = Span(path.ladder, year_in_steps(path, year, opening))
            lines, of_year = _flows(span, before, after, opening)
            is_at_rest = np.abs(lines - opening).sum() < _AT_REST
        if before.scaled:
            quality.append(span.quality(quality[-1]))
        flows.append(of_year)
        stocks.append(_stocks(after, lines, quality[-1]))
    statistics = _in_every_year(flows) | _in_every_year(stocks)
    if tables[0].scaled:
        for prefix, level in zip(PREFIXES, path.ladder.relative_level, strict=True):
            statistics[f"{prefix}level"] = np.array(quality) @ level
    return statistics


def _in_every_year(by_year: Sequence[Mapping[str, Floats | float]]) -> dict[str, Floats]:
    names = [name for name in by_year[0] if all(name in year for year in by_year)]
    return {name: np.array([year[name] for year in by_year]) for name in names}


def expected_moments(
    table: EventTable,
    start: Floats,
    levels: Floats,
    years: int | None = None,
    *,
    yearly: bool = True,
) -> dict[str, float]:
    """The moments of infinitely many lines observed at dates 0, 1, ..., `years`, at fixed rates.

    `start` is the distribution at date 0 and `levels` Home's mean productivity by state then.
    With `years` None, they are those of a balanced growth path. Undefined moments are left out,
    and without `yearly` so are turnover and job flows, which take most of the time.
    """
    balanced = years is None
    span = Span(table.ladder, [Step(1.0, table.rates)])
    lines = [start]
    quality = [start * levels]
    for _ in range(years or 1):
        lines.append(start if balanced else span.lines(lines[-1]))
        if table.scaled:
            quality.append(span.quality(quality[-1]))

    # Every year has the same rates, so the mean year is the year that opens at the mean masses.
    opening = np.mean(lines[:-1], axis=0)
    _, flows = _flows(span, table, table, opening, balanced=balanced, yearly=yearly)
    mean = {name: np.asarray(value) for name, value in flows.items()}
    mean |= _stocks(table, np.mean(lines, axis=0), np.mean(quality, axis=0))
    if table.scaled:
        for prefix, level in zip(PREFIXES, table.ladder.relative_level, strict=True):
            mean[f"{prefix}first_level"] = quality[0] @ level
            mean[f"{prefix}last_level"] = quality[-1] @ level
    moments = moments_from(table, mean, years or 1)
    return {name: float(value) for name, value in moments.items() if np.isfinite(value)}


def instant_moments(table: EventTable, lines: Floats, quality: Floats) -> dict[str, float]:
    """The moments that are defined at an instant, for these (S,) shares of lines.

    `quality` is Home's productivity summed over the lines in each state. Only a scaled table
    uses it.
    """
    ladder = table.ladder
    events = _events_per_year(table, lines)
    moments: dict[str, Floats | float] = {}
    for country, prefix in enumerate(PREFIXES):
        moments[f"{prefix}growth"] = events[f"{prefix}log_growth"]
        if table.scaled:
            mass = quality * ladder.relative_level[country]
            gains = table.outcome_rates * (ladder.level_factor[..., country] - 1)
            moments[f"{prefix}growth"] = mass @ gains.sum(axis=(1, 2)) / mass.sum()
        moments[f"{prefix}entry_rate"] = events[f"{prefix}entries"]
    with np.errstate(divide="ignore", invalid="ignore"):
        moments |= table.formulas(_stocks(table, lines, quality))
    return {name: float(value) for name, value in moments.items()}


def turnover(table: EventTable, distribution: Floats, years: float = 1.0) -> dict[str, float]:
    """`Span.turnover` between two dates `years` apart, under constant rates."""
    return Span(table.ladder, [Step(years, table.rates)]).turnover(table, table, distribution)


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
