"""The statistics of recorded lines at each date, summed over lines: `tally.py`'s compiled twin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engines.counting import entry_flags, outcome_kinds
from abm.engines.histories import Histories
from analytic.ladders.ladder import HOME, PREFIXES, Floats, Integers
from analytic.moments.rate_paths import RatePath
from analytic.moments.statistics import event_weights
from tradeladder.core.compiled import kernel, trailing_zeros

U = np.uint64  # Unsigned indices spare a check for negative ones.
# A year's news of a line: these flags, and from bit `_STATE` on the state that it ends in.
_HOME_ENTERED, _FOREIGN_ENTERED, _MOVED, _STATE = U(1), U(2), U(4), U(3)
_BOTH = U(3)


class _Outcomes(NamedTuple):
    """What the ladder's outcomes do."""

    news: NDArray[np.uint32]  # By flat outcome, as is the next.
    kind: NDArray[np.uint32]
    level_factor: Floats  # By kind, for Home's productivity.


class _Observed(NamedTuple):
    """What is seen by table and state. A path that stays as it is has one table for all dates."""

    table_at: Integers  # By date.
    on_top: NDArray[np.uint8]  # A bit for each ranking by which Home's firm is.
    jobs: Floats
    quantities: Floats  # (tables, S, Q). The first `unscaled` count lines, the rest productivity.
    unscaled: int


class DatedCounter:
    """Observes lines on one path, from the viewpoint of a `firm`. The kernels call it Home's."""

    def __init__(self, path: RatePath, firm: int = HOME) -> None:
        ladder, table = path.ladder, path.tables[0]
        self._is_scaled = bool(table.scaled)

        example, kind = outcome_kinds(ladder, table.closed)
        entry = entry_flags(ladder, firm)[:, None]
        news = ladder.target.astype(U) << _STATE | _MOVED | entry
        factor = ladder.level_factor.reshape(-1, 2)[example, HOME]
        self._outcomes = _Outcomes(news.ravel().astype(np.uint32), kind.astype(np.uint32), factor)
        weights = event_weights(ladder, table.closed)
        self._flows = list(weights)
        self._by_kind = np.array([weight.ravel()[example] for weight in weights.values()], float)
        self._first_levels = path.levels

        number = {one: n for n, one in enumerate(dict.fromkeys(path.tables))}
        # The trends' levels are sums over lines of Home's productivity, like any scaled quantity.
        trends = {}
        if self._is_scaled:
            trends = {f"{p}level": v for p, v in zip(PREFIXES, table.trend_levels, strict=True)}
        quantities = [{**one.quantities, **trends} for one in number]
        views = [one.viewpoints[firm] for one in number]
        rankings = [view.on_top for view in views]
        self._quantities = [*sorted(table.quantities, key=table.scaled.__contains__), *trends]
        self._rankings = [name for name in table.rankings if all(name in one for one in rankings)]
        on_top = np.zeros((len(number), ladder.size), np.uint8)
        for bit, name in enumerate(self._rankings):
            on_top |= np.array([one[name] for one in rankings], np.uint8) << bit
        stacked = np.array([[one[name] for name in self._quantities] for one in quantities], float)
        self._observed = _Observed(
            table_at=np.array([number[one] for one in path.tables]),
            on_top=on_top,
            jobs=np.array([view.employment for view in views], float),
            quantities=stacked.reshape(len(number), -1, ladder.size).transpose(0, 2, 1).copy(),
            unscaled=sum(name not in table.scaled for name in table.quantities),
        )

    def sums(self, histories: Histories) -> dict[str, np.ndarray]:
        """Stocks by date and flows by year, summed over lines, and `last_states`.

        The names are those of `analytic.moments.exact.expected_statistics`. Stocks are (years + 1,)
        and flows (years,); `last_states` is (S,) lines at the last date.
        """
        start, dates = histories.start, histories.years + 1
        news = np.zeros((dates, len(start)), np.uint32)
        growth = np.ones((dates if self._is_scaled else 0, len(start)))
        if self._is_scaled:
            growth[0] = self._first_levels[start]
        log = (histories.line, histories.time, histories.outcome)
        events = _sort_into_years(self._outcomes, *log, news, growth)
        state = start.astype(U)
        stocks, turnover, jobs, created = _walk_dates(self._observed, state, news, growth)

        sums = dict(
            zip(self._flows, np.einsum("yk,fk->fy", events[1:], self._by_kind), strict=True)
        )
        sums.update(zip(self._quantities, stocks.T, strict=True))
        sums.update(zip(["leader_turnover", *self._rankings], turnover[1:].T, strict=False))
        if not self._is_scaled:
            sums["jobs"] = (jobs[:-1] + jobs[1:]) / 2
            sums["jobs_added"] = jobs[1:] - jobs[:-1]
            sums["jobs_created"] = created[1:]
        last_states = np.bincount(state.astype(np.int64), minlength=histories.ladder.size)
        return sums | {"last_states": last_states}


@kernel
def _sort_into_years(
    outcomes: _Outcomes,
    line: Integers,
    time: Floats,
    outcome: Integers,
    news: NDArray[np.uint32],
    growth: Floats,
) -> Floats:
    """Write events into (dates, lines) `news`, and any `growth` of Home's productivity.

    Each goes to the first date that shows it. Returns their (dates, kinds) numbers.
    """
    news_of, kind_of, level_factor = outcomes
    events = np.zeros((len(news), len(level_factor)))
    for n in range(len(line)):
        date, i, happened = U(np.int64(time[n]) + 1), U(line[n]), U(outcome[n])
        kind = kind_of[happened]
        # Keep the year's earlier entries, and replace its state by the newer one.
        news[date, i] = news[date, i] & _BOTH | news_of[happened]
        events[date, kind] += 1
        if len(growth):
            growth[date, i] *= level_factor[kind]
    return events


@kernel
def _walk_dates(
    observed: _Observed, state: NDArray[np.uint64], news: NDArray[np.uint32], growth: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Move `state` to the last date. By date: quantities, turnover, jobs and new jobs.

    Going by date and not by line keeps one table in the cache, and lets the lines in a state be
    weighed together.
    """
    table_at, on_top, jobs_in, quantities, unscaled = observed
    dates, lines = news.shape
    stocks, turnover = np.zeros((dates, quantities.shape[2])), np.zeros((dates, 3))
    jobs, created = np.zeros(dates), np.zeros(dates)
    top_then, top_now = np.zeros(lines, np.uint8), np.zeros(lines, np.uint8)
    jobs_then, level = np.zeros(lines), np.ones(lines)
    size = jobs_in.shape[1]
    lines_in, level_in = np.zeros(size + -size % 64, np.int64), np.zeros(size)

    for date in range(dates):
        table, told = U(table_at[date]), news[date]
        for i in range(lines):
            state[i] = told[i] >> _STATE if told[i] else state[i]
            # An entrant starts from no jobs.
            jobs_then[i] = 0.0 if told[i] & _HOME_ENTERED else jobs_then[i]
        gained = 0.0
        for i in range(lines):
            s = state[i]
            top, jobs_now, count = on_top[table, s], jobs_in[table, s], lines_in[s]
            gained += max(jobs_now - jobs_then[i], 0.0)
            top_now[i], jobs_then[i], lines_in[s] = top, jobs_now, count + 1
        created[date] = gained
        turnover[date, 0], turnover[date, 1], turnover[date, 2] = _new_firms(
            told, top_then, top_now
        )
        top_then, top_now = top_now, top_then

        for i in range(lines if len(growth) else 0):
            level[i] *= growth[date, i]
            level_in[state[i]] += level[i]
        all_jobs = 0.0
        for first in range(0, size, 64):
            # A bit for each occupied state spares a branch that is hard to guess.
            occupied = U(0)
            for bit in range(64):
                occupied |= U(lines_in[U(first + bit)] > 0) << U(bit)
            while occupied:
                s = U(first) + trailing_zeros(occupied)
                occupied &= occupied - U(1)
                count, summed_level = lines_in[s], level_in[s]
                all_jobs += count * jobs_in[table, s]
                for q in range(stocks.shape[1]):
                    weight = count if q < unscaled else summed_level
                    stocks[date, q] += weight * quantities[table, s, q]
                lines_in[s], level_in[s] = 0, 0.0
        jobs[date] = all_jobs
    return stocks, turnover, jobs, created


@kernel
def _new_firms(
    news: NDArray[np.uint32], top_then: NDArray[np.uint8], top_now: NDArray[np.uint8]
) -> tuple[int, int, int]:
    """Lines with a new Home firm, and with a new top firm by each of two rankings."""
    at_home = on_first_top = on_second_top = U(0)
    for i in range(len(news)):
        home = _BOTH if news[i] & _HOME_ENTERED else U(0)
        foreign = _BOTH if news[i] & _FOREIGN_ENTERED else U(0)
        then, now = U(top_then[i]), U(top_now[i])
        # A bit for each ranking: the top firm is new if the lead passed to the other country, or if
        # the firm that is now on top entered this year.
        changed = (now ^ then) | (now & home) | (~now & foreign)
        at_home += home & U(1)
        on_first_top += changed & U(1)
        on_second_top += changed >> U(1)
    return int(at_home), int(on_first_top), int(on_second_top)
