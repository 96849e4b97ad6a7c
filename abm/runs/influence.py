"""Bounds on how far a few lines can move each moment, from a line's exact law and not a sample.

By the delta method, a moment g(means of statistics) is to first order a mean over lines of each
line's *influence function*, ∇g · (its statistics - their expectations). A sample that lacks its
share of the rarest, most influential lines is off the mark and has too small a standard error as
well. Validation allows for that with the moment's *influence bound*: the mean influence of the
`FEW` most influential lines, over the number of lines. A run stores it as `pull_up` and
`pull_down`.

That mean is an expected shortfall, the mean of the top share α = FEW / lines, and so is
subadditive. It is thus bounded by a sum over the parts of a line's influence (states, productivity
and events), and a mean over dates by what one date gives. Each part needs only its power moments,
by Hölder's inequality:

    the mean of the top share α of Y  <=  (E[Y^p] / α)^(1/p)   for every p >= 1.

Shapes are written with M moments, D dates, S states and P powers.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable, Viewpoint
from analytic.ladders.ladder import HOME, PREFIXES, Floats, forward_drift, with_step_size
from analytic.moments.rate_paths import RatePath
from analytic.moments.statistics import event_weights, mean_over_viewpoints, moments_from
from tradeladder.core.compiled import summing_kernel
from tradeladder.core.finite_differences import central_differences

# A sample that lacks these lines altogether then scores z² = FEW at most, which is well within
# any threshold. Missing many more of them is as unlikely as the threshold allows.
FEW = 5
_POWERS = np.array([1, 1.5, 2, 4, 8, 16])  # As `_power_sums` makes them.
_MOST_DATES = 7
_RELATIVE_STEP = 1e-6


class InfluenceBound(NamedTuple):
    """How far one of the most influential lines moves a moment, in the moment's units.

    Attributes
    ----------
    up, down : bounds on its move in each direction; neither is negative.
    rests_on_few : whether `FEW` lines carry over half of all influence in one direction.
    """

    up: float
    down: float
    rests_on_few: bool

    def minus(self, other: "InfluenceBound") -> "InfluenceBound":
        """The bound for a difference of two moments, however their lines are coupled."""
        few = self.rests_on_few or other.rests_on_few
        return InfluenceBound(self.up + other.down, self.down + other.up, few)


def influence_variables(
    bounds: Mapping[str, InfluenceBound], names: Iterable[str]
) -> dict[str, xr.Variable]:
    """What a run's dataset keeps of the bounds of these moments."""
    unknown = InfluenceBound(np.nan, np.nan, True)
    up, down, few = np.array([bounds.get(name, unknown) for name in names]).reshape(-1, 3).T
    return {
        "pull_up": xr.Variable("moment", up, {"units": "the moment's"}),
        "pull_down": xr.Variable("moment", down, {"units": "the moment's"}),
        "rests_on_few_lines": xr.Variable("moment", few, {"units": "1 if so"}),
    }


class _Law(NamedTuple):
    """A line's law at D dates that span the run.

    `masses` (D, S) are shares of lines and `rates` (D, S, K) events per year. `powers` (P, D, S)
    holds E[level^p; state] for each of `_POWERS`, where the level is Home's productivity.
    """

    tables: list[EventTable]
    masses: Floats
    rates: Floats
    powers: Floats


def _is_steady(path: RatePath) -> bool:
    """Whether one date stands for all. Productivity never settles, as it grows and spreads."""
    table = path.tables[0]
    if table.scaled or path.forced or any(other is not table for other in path.tables):
        return False
    drift = np.abs(forward_drift(table.ladder, path.start, table.rates)).sum()
    return bool((path.rates == table.rates).all() and drift < 1e-12)


def _law(path: RatePath, first_year: int | None) -> _Law:
    """The law from date 0 or, given a `first_year`, at its start and then at years' ends."""
    if _is_steady(path):
        return _Law([path.tables[0]], path.start[None], path.rates[:1], np.empty(0))
    dates = np.linspace(first_year or 0, path.years, _MOST_DATES).round().astype(int)
    opens = 0 if first_year is None else first_year - 1
    # The lines are moved on from date 0, through the years that the run's means leave out.
    earlier = np.linspace(0, opens, _MOST_DATES).round().astype(int)
    dates = np.union1d(earlier, dates)
    kept = dates >= opens
    spans = [path.halves(*ends) for ends in itertools.pairwise(dates)]
    rates = np.mean(spans, axis=1)
    scaled = bool(path.tables[0].scaled)

    def propagated(power: float) -> Floats:
        # Productivity to a power moves on a ladder whose gross step is to that power.
        ladder = with_step_size(path.ladder, np.expm1(power * path.ladder.log_step))
        masses = [path.start * path.levels**power if power else path.start]
        for number, years in enumerate(np.diff(dates)):
            if number == 0 or not np.allclose(rates[number], rates[number - 1]):
                forward = generator(ladder, rates[number], weighted_by=HOME).T.tocsr()
            opening = masses[-1]
            # A bound can be rough, so a forced event counts as of the date before it.
            for time, chances in path.forced:
                if dates[number] <= time < dates[number + 1]:
                    opening = opening + opening @ generator(ladder, chances, weighted_by=HOME)
            masses.append(advance(forward, opening, years))
        return np.array(masses)[kept]

    powers = np.array([propagated(power) for power in _POWERS if scaled])
    tables = [path.tables[date] for date in dates[kept]]
    # A year's flows go with the date that ends it, and pooled flows with the date before them.
    at_dates = np.concatenate([rates, rates[-1:]] if first_year is None else [rates[:1], rates])
    return _Law(tables, propagated(0), at_dates[kept], powers)


def _outcome_weights(table: EventTable) -> dict[str, Floats]:
    """What each outcome (S, K, J) adds to each flow. Yearly observation sees that much at most."""
    ladder = table.ladder

    def seen_from(view: Viewpoint) -> dict[str, Floats]:
        own_entry = (ladder.replaces == view.firm)[:, None]
        rival_entry = (ladder.replaces == 1 - view.firm)[:, None]
        weights = {"leader_turnover": own_entry * np.ones(ladder.target.shape)}
        for name, on_top in view.on_top.items():
            was_top, is_top = on_top[:, None, None], on_top[ladder.target]
            weights[name] = ((was_top != is_top) | np.where(is_top, own_entry, rival_entry)) * 1.0
        if not table.scaled:
            before, after = view.employment[:, None, None], view.employment[ladder.target]
            weights["jobs_added"] = after - before
            weights["jobs_created"] = np.maximum(after - before * ~own_entry, 0)
        return weights

    between_dates = mean_over_viewpoints([seen_from(view) for view in table.viewpoints])
    return event_weights(ladder, table.closed) | between_dates


def _derivatives(
    table: EventTable, mean: Mapping[str, Floats], size: Mapping[str, Floats], years: int
) -> tuple[list[str], dict[str, Floats]]:
    """The M moments' names, and their (M, D) derivatives by each statistic, by central differences.

    Each statistic's step is `_RELATIVE_STEP` times its `size`. Means and sizes are by date, or hold
    one value for all dates.
    """
    sizes = np.array(np.broadcast_arrays(*size.values()))
    steps = _RELATIVE_STEP * np.where(sizes > 0, sizes, 1.0)
    names: list[str] = []

    def moments_at(points: Floats) -> Floats:
        """(K, M × D) moments, where (K, N) `points` count each statistic's steps from its mean.

        A date's moments depend on that date's statistics alone, so one point moves all dates.
        """
        shifts = points.T[:, :, None] * steps[:, None]
        shifted = {name: mean[name] + shift for name, shift in zip(mean, shifts, strict=True)}
        moments = moments_from(table, shifted, years)
        names[:] = moments
        return np.hstack(np.broadcast_arrays(*moments.values()))

    per_step = central_differences(moments_at, np.zeros(len(steps)), np.ones(len(steps))).jacobian
    derivatives = per_step.reshape(len(names), -1, len(steps)).swapaxes(1, 2) / steps  # (M, N, D)
    # A mean over years leaves out those in which a moment is undefined.
    defined = np.isfinite(derivatives).all(axis=1, keepdims=True)
    derivatives = np.where(defined, derivatives, 0.0) / defined.mean(axis=2, keepdims=True)
    return names, dict(zip(mean, derivatives.transpose(1, 0, 2), strict=True))


def _tail_means(values: Floats, weights: Floats, share: float) -> Floats:
    """(2, M) bounds on the mean of the top `share` of (M, N) values, and of their negatives.

    `weights` are the values' chances (N,), or what multiplies each power of them (P, N).
    """
    weights = np.broadcast_to(weights, (len(_POWERS), values.shape[1])).copy()
    largest, sums = np.zeros((2, len(values))), np.zeros((2, len(values), len(_POWERS)))
    _power_sums(np.ascontiguousarray(values), weights, largest, sums)
    # A power that overflowed gives no bound.
    bounds = np.fmin.reduce((sums / share) ** (1 / _POWERS), axis=2)
    return np.where(largest != 0, largest * bounds, 0.0)


@summing_kernel
def _power_sums(values: Floats, weights: Floats, largest: Floats, sums: Floats) -> None:
    """Fill in, by sign and row, (2, M) the `largest` value and (2, M, P) weighted `sums` of powers.

    The `_POWERS` are of values over the largest, so that none overflows.
    """
    rows, size = values.shape
    for row in range(rows):
        high = low = total = 0.0
        for n in range(size):
            value = values[row, n]
            high = value if value > high else high
            low = value if value < low else low
            total += value
        for side in range(2):
            end = low if side else high
            largest[side, row] = abs(end) if np.isfinite(total) else np.nan
            if end == 0:  # Most moments take nothing from a given part, and need no work.
                continue
            s0 = s1 = s2 = s3 = s4 = s5 = 0.0
            for n in range(size):
                first = values[row, n] / end
                first = first if first > 1e-18 else 1e-18  # Powers that underflow are slow.
                second = first * first
                fourth = second * second
                eighth = fourth * fourth
                s0 += weights[0, n] * first
                s1 += weights[1, n] * (first * np.sqrt(first))
                s2 += weights[2, n] * second
                s3 += weights[3, n] * fourth
                s4 += weights[4, n] * eighth
                s5 += weights[5, n] * (eighth * eighth)
            for power, summed in enumerate((s0, s1, s2, s3, s4, s5)):
                sums[side, row, power] = summed


class _Part(NamedTuple):
    """A part of a line's influence: its tail means (2, M), and its mean absolute value (M,)."""

    tails: Floats
    total: Floats


def _state_part(influence: Floats, masses: Floats, share: float) -> _Part:
    """From the (M, D, S) influence of being in a state at a date."""
    centred = influence - (influence * masses).sum(axis=2, keepdims=True)
    values, chances = centred.reshape(len(centred), -1), masses.ravel() / len(masses)
    return _Part(_tail_means(values, chances, share), np.abs(values) @ chances)


def _level_part(influence: Floats, powers: Floats, share: float) -> _Part:
    """From the (M, D, S) influence of a state per unit of the line's productivity."""
    values = influence.reshape(len(influence), -1)
    weights = powers.reshape(len(powers), -1) / powers.shape[1]
    mean = values @ weights[0]
    tails = _tail_means(values, weights, share) - [mean, -mean]
    return _Part(np.maximum(tails, 0), np.abs(values) @ weights[0])


def _event_part(influence: Floats, flows: Floats, years: int, share: float) -> _Part:
    """From the (M, N) influence of outcomes that happen `flows` (N,) times a year.

    This is the Poisson noise in the number of events, given the states. As in Bernstein's
    inequality, its tail is a normal one plus one large jump.
    """
    normal = np.sqrt(-2 * np.log(share) * (influence**2 @ flows) / years)
    jump = _tail_means(influence, flows * years, share) / years
    return _Part(normal + jump, np.abs(influence) @ flows)


def _parts(path: RatePath, share: float, first_year: int | None) -> tuple[list[str], list[_Part]]:
    """The moments' names, and the parts of a line's influence on them."""
    law, table = _law(path, first_year), path.tables[0]
    years = path.years + 1 - (first_year or 1)
    ends = [law.powers[:, :1], law.powers[:, -1:]] if table.scaled else []
    if first_year is not None and len(law.tables) > 1:  # The opening date counts for growth alone.
        powers = law.powers[:, 1:] if table.scaled else law.powers
        law = _Law(law.tables[1:], law.masses[1:], law.rates[1:], powers)
    ladder = table.ladder
    outcome_rates = (law.rates[..., None] * ladder.probability).reshape(*law.masses.shape, -1)
    by_outcome = _outcome_weights(table)
    if law.tables[-1] is not table:
        by_outcome |= _outcome_weights(law.tables[-1])

    # Each statistic by date and state: a stock, or the expected flow.
    quantities = [one.quantities for one in law.tables]
    by_state = {name: np.array([one[name] for one in quantities]) for name in table.quantities}
    weights = np.array(list(by_outcome.values())).reshape(len(by_outcome), ladder.size, -1)
    expected = np.einsum("dso,nso->nds", outcome_rates, weights)
    by_state.update(zip(by_outcome, expected, strict=True))
    by_level = {name: by_state.pop(name) for name in sorted(table.scaled)}
    at_ends = {}
    if table.scaled:
        for prefix, level in zip(PREFIXES, table.trend_levels, strict=True):
            at_ends[f"{prefix}first_level"] = (level[None], ends[0])
            at_ends[f"{prefix}last_level"] = (level[None], ends[1])
    else:
        jobs = [[view.employment for view in one.viewpoints] for one in law.tables]
        by_state["jobs"] = np.mean(jobs, axis=1)

    terms = {name: values * law.masses for name, values in by_state.items()}
    terms |= {name: values * law.powers[0] for name, values in by_level.items()}
    terms |= {name: values * powers[0] for name, (values, powers) in at_ends.items()}

    def by_date(values: Floats) -> Floats:
        """Pooled moments are functions of means over all dates, and yearly ones of each date's."""
        return values.mean(axis=0, keepdims=True) if first_year is None else values

    mean = {name: by_date(term.sum(axis=1)) for name, term in terms.items()}
    size = {name: by_date(np.abs(term).sum(axis=1)) for name, term in terms.items()}
    names, derivatives = _derivatives(table, mean, size, years)

    def influence(statistics: Mapping[str, Floats]) -> Floats:
        gradient = np.array([derivatives[name] for name in statistics]).transpose(2, 1, 0)
        return (gradient @ np.array(list(statistics.values())).swapaxes(0, 1)).swapaxes(0, 1)

    flows = by_date((law.masses[..., None] * outcome_rates).reshape(len(law.masses), -1))
    possible = np.flatnonzero(flows.max(axis=0) > 0)
    by_jump = weights.reshape(len(weights), -1).take(possible, axis=1)
    # Most moments are of stocks alone, which the timing of events does not move.
    gradient = np.stack([derivatives[name] for name in by_outcome], axis=-1)
    moved = gradient.any(axis=(1, 2))
    by_event = (gradient[moved] @ by_jump).reshape(moved.sum(), -1)
    timing = _Part(np.zeros((2, len(names))), np.zeros(len(names)))
    timing.tails[:, moved], timing.total[moved] = _event_part(
        by_event, flows[:, possible].ravel() / len(flows), years, share
    )
    parts = [_state_part(influence(by_state), law.masses, share), timing]
    if table.scaled:
        parts.append(_level_part(influence(by_level), law.powers, share))
    for name, (values, powers) in at_ends.items():
        parts.append(_level_part(influence({name: values})[:, :1], powers, share))
    return names, parts


def influence_bounds(
    path: RatePath, lines: int, first_year: int | None = None
) -> dict[str, InfluenceBound]:
    """Each moment's influence bound, by name.

    A mean of yearly ratios has a bias of order 1 / lines. The bound is of that order too, and thus
    allows for it.

    Parameters
    ----------
    path : the rates, tables and start that give a line's law.
    lines : the number of independent lines, over all replications.
    first_year : if given, a moment is the mean of its yearly values from then on. Otherwise it is
        made from statistics that are pooled over all dates, as in `abm.simulate`.
    """
    share = min(FEW / lines, 1.0)
    with np.errstate(all="ignore"):
        names, parts = _parts(path, share, first_year)
        tails = np.sum([part.tails for part in parts], axis=0)
        # Influence has mean zero, so half of its absolute value goes each way.
        one_way = np.sum([part.total for part in parts], axis=0) / 2
        spread_out = share * tails.max(axis=0) <= one_way / 2 + 1e-12
    return {
        name: InfluenceBound(up / lines, down / lines, not many)
        for name, up, down, many in zip(names, *tails, spread_out, strict=True)
    }
