"""How far a few lines can move each moment, from the exact law of a line and not from a sample.

To first order a moment is a mean over lines of each line's *influence*. A sample that lacks its
share of the rarest, most influential lines is off the mark and has too small a standard error as
well. Validation allows for that with the *pull* of the moment: the mean influence of the `FEW`
most influential lines, over the number of lines.

That tail mean is subadditive. So it is bounded by a sum over the parts of a line's influence
(states, productivity and events), and a mean over dates by what one date gives. Each part needs
only powers of it, by Hölder's inequality: the mean of the top share α of Y is at most
(E[Y^p] / α)^(1/p) for every p >= 1.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Ladder
from analytic.moments.rate_paths import RatePath
from analytic.moments.statistics import event_weights, moments_from

# A sample that lacks these lines altogether then scores z² = FEW at most, which is well within
# any threshold. Missing many more of them is as unlikely as the threshold allows.
FEW = 5
_POWERS = np.array([1, 1.5, 2, 4, 8, 16])  # As `_powers_of` makes them.
_MOST_DATES = 7
_RELATIVE_STEP = 1e-6


class Pull(NamedTuple):
    """How far one of the most influential lines moves a moment, in the moment's units.

    The moment `rests_on_few` if `FEW` lines carry over half of all influence in one direction.
    """

    up: float
    down: float
    rests_on_few: bool

    def minus(self, other: "Pull") -> "Pull":
        """The pull of a difference of two moments, however their lines are coupled."""
        few = self.rests_on_few or other.rests_on_few
        return Pull(self.up + other.down, self.down + other.up, few)


def pull_variables(pulls: Mapping[str, Pull], names: Iterable[str]) -> dict[str, xr.Variable]:
    """What a run's dataset keeps of the pulls of these moments."""
    unknown = Pull(np.nan, np.nan, True)
    up, down, few = np.array([pulls.get(name, unknown) for name in names]).reshape(-1, 3).T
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


def _with_steps_times(ladder: Ladder, power: float) -> Ladder:
    """The ladder whose productivity is this one's to a power."""
    powered = copy.copy(ladder)
    powered.level_factor = ladder.level_factor**power
    return powered


def _is_steady(path: RatePath) -> bool:
    """Whether one date stands for all. Productivity never settles, as it grows and spreads."""
    table = path.tables[0]
    if table.scaled or path.forced or any(other is not table for other in path.tables):
        return False
    drift = np.abs(path.start @ generator(table.ladder, table.rates)).sum()
    return bool((path.rates == table.rates).all() and drift < 1e-12)


def _law(path: RatePath) -> _Law:
    if _is_steady(path):
        return _Law([path.tables[0]], path.start[None], path.rates[:1], np.empty(0))
    dates = np.unique(np.linspace(0, path.years, _MOST_DATES).round().astype(int))
    spans = [path.halves(*ends) for ends in itertools.pairwise(dates)]
    rates = np.mean(spans, axis=1)
    scaled = bool(path.tables[0].scaled)

    def carried(power: float) -> Floats:
        ladder = _with_steps_times(path.ladder, power)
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
        return np.array(masses)

    powers = np.array([carried(power) for power in _POWERS if scaled])
    tables = [path.tables[date] for date in dates]
    return _Law(tables, carried(0), np.concatenate([rates, rates[-1:]]), powers)


def _outcome_weights(table: EventTable) -> dict[str, Floats]:
    """What each outcome (S, K, J) adds to each flow. Yearly observation sees that much at most."""
    ladder = table.ladder
    home_entry = (ladder.replaces == HOME)[:, None]
    foreign_entry = (ladder.replaces == FOREIGN)[:, None]
    weights = event_weights(ladder)
    weights["leader_turnover"] = weights["entries"]
    for name, on_top in table.rankings.items():
        was_top, is_top = on_top[:, None, None], on_top[ladder.target]
        weights[name] = ((was_top != is_top) | np.where(is_top, home_entry, foreign_entry)) * 1.0
    if not table.scaled:
        before, after = table.employment[:, None, None], table.employment[ladder.target]
        weights["jobs_added"] = after - before
        weights["jobs_created"] = np.maximum(after - before * ~home_entry, 0)
    return weights


def _slopes(
    table: EventTable, mean: Mapping[str, float], size: Mapping[str, float], years: int
) -> tuple[list[str], dict[str, Floats]]:
    """The M moments' names, and their (M,) derivatives by each statistic, of the given sizes."""
    steps = np.array([_RELATIVE_STEP * size[name] or _RELATIVE_STEP for name in mean])
    shifts = np.hstack([np.diag(steps), -np.diag(steps)])
    shifted = {name: mean[name] + shift for name, shift in zip(mean, shifts, strict=True)}
    moments = moments_from(table, shifted, years)
    above, below = np.split(np.array(np.broadcast_arrays(*moments.values())), 2, axis=1)
    return list(moments), dict(zip(mean, ((above - below) / (2 * steps)).T, strict=True))


def _tail_means(values: Floats, weights: Floats, share: float) -> Floats:
    """(2, M) bounds on the mean of the top `share` of (M, N) values, and of their negatives.

    `weights` are the values' chances (N,), or what multiplies each power of them (P, N).
    """
    sides = np.maximum([values, -values], 0)
    tails = sides.max(axis=2, initial=0.0)
    moved = tails != 0  # Most moments take nothing from a given part, and need no work.
    # Powers that underflow are slow.
    relative = np.maximum(sides[moved] / tails[moved][:, None], 1e-18)
    weights = np.broadcast_to(weights, (len(_POWERS), values.shape[1]))
    bounds = [
        (powered @ weight / share) ** (1 / power)
        for power, powered, weight in zip(_POWERS, _powers_of(relative), weights, strict=True)
    ]
    tails[moved] *= np.fmin.reduce(bounds)  # A power that overflowed gives no bound.
    return tails


def _powers_of(values: Floats) -> Iterator[Floats]:
    """`values` to each of `_POWERS`. Squaring is many times faster than a general power."""
    yield values
    yield values * np.sqrt(values)
    for _ in _POWERS[2:]:
        values = values * values
        yield values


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

    This is the luck of the clocks given the states: as in Bernstein's inequality, a normal tail
    and one large jump.
    """
    normal = np.sqrt(-2 * np.log(share) * (influence**2 @ flows) / years)
    jump = _tail_means(influence, flows * years, share) / years
    return _Part(normal + jump, np.abs(influence) @ flows)


def _parts(path: RatePath, share: float) -> tuple[list[str], list[_Part]]:
    """The moments' names, and the parts of a line's influence on them."""
    law, years, table = _law(path), path.years, path.tables[0]
    ladder = table.ladder
    outcome_rates = law.rates[..., None] * ladder.probability
    by_outcome = _outcome_weights(table) | _outcome_weights(law.tables[-1])

    # Each statistic by date and state: a stock, or the expected flow.
    by_state = {n: np.array([t.quantities[n] for t in law.tables]) for n in table.quantities}
    by_state |= {n: np.einsum("dskj,skj->ds", outcome_rates, w) for n, w in by_outcome.items()}
    by_level = {name: by_state.pop(name) for name in sorted(table.scaled)}
    at_ends = {}
    if table.scaled:
        for prefix, level in zip(PREFIXES, ladder.relative_level, strict=True):
            at_ends[f"{prefix}first_level"] = (level[None], law.powers[:, :1])
            at_ends[f"{prefix}last_level"] = (level[None], law.powers[:, -1:])
    else:
        by_state["jobs"] = np.array([one.employment for one in law.tables])

    terms = {name: values * law.masses for name, values in by_state.items()}
    terms |= {name: values * law.powers[0] for name, values in by_level.items()}
    terms |= {name: values * powers[0] for name, (values, powers) in at_ends.items()}
    mean = {name: term.sum(axis=1).mean() for name, term in terms.items()}
    size = {name: np.abs(term).sum(axis=1).mean() for name, term in terms.items()}
    names, slopes = _slopes(table, mean, size, years)

    def influence(statistics: Mapping[str, Floats]) -> Floats:
        gradient = np.column_stack([slopes[name] for name in statistics])
        return np.tensordot(gradient, np.array(list(statistics.values())), 1)

    flows = np.einsum("ds,dskj->skj", law.masses, outcome_rates) / len(law.masses)
    possible = flows > 0
    jumps = influence({name: weight[possible] for name, weight in by_outcome.items()})
    parts = [
        _state_part(influence(by_state), law.masses, share),
        _event_part(jumps, flows[possible], years, share),
    ]
    if table.scaled:
        parts.append(_level_part(influence(by_level), law.powers, share))
    for name, (values, powers) in at_ends.items():
        parts.append(_level_part(influence({name: values}), powers, share))
    return names, parts


def pulls(path: RatePath, lines: int) -> dict[str, Pull]:
    """Each moment's pull in a run of `lines` independent lines, over all replications."""
    share = min(FEW / lines, 1.0)
    with np.errstate(all="ignore"):
        names, parts = _parts(path, share)
        tails = np.sum([part.tails for part in parts], axis=0)
        one_way = np.sum([part.total for part in parts], axis=0) / 2
        spread_out = share * tails.max(axis=0) <= one_way / 2 + 1e-12
    return {
        name: Pull(up / lines, down / lines, not many)
        for name, up, down, many in zip(names, *tails, spread_out, strict=True)
    }
