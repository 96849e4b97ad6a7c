"""Firm dynamics of infinitely many lines on a balanced growth path, from the event table alone.

An outcome is a state and, in a mixed equilibrium, one of its two draws. Arrays over outcomes have
the shape (draws, states, ...).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import advance, generator
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.moments.firms import FirmProcess
from empirics.panel.growth import growth_and_size, shape_of_growth, variance
from empirics.panel.performance import de_loecker_eeckhout_unger
from empirics.panel.sums import NamedArrays, as_moments, ratio
from tradeladder.core.panel_statistics import (
    HORIZONS,
    LEADER_STATISTICS,
    SIZE_CLASSES,
    TENURES,
    TIE,
    YOUNGEST_AGES,
)

_NEGLIGIBLE_MASS = 1e-12


def _draws(table: EventTable) -> tuple[list[Firms], Floats]:
    """The firms' outcomes in each draw, and (draws, S) the chance of each."""
    if table.mixed_firms is None or table.mixing is None:
        return [table.firms], np.ones((1, table.ladder.size))
    return [table.firms, table.mixed_firms], np.array([1 - table.mixing, table.mixing])


class _Population:
    """The firms of some `countries`. In a scaled table, `sales` leave out productivity.

    With both firms of each line, the S states come twice: for Home's firm, and for Foreign's.
    """

    def __init__(self, economy: Economy, countries: Sequence[int]) -> None:
        self.table = table = economy.table
        self.countries = countries
        self.lines = np.tile(economy.distribution, len(countries)) / len(countries)
        draws, chances = _draws(table)
        self.chance = np.tile(chances, len(countries))
        self.mass = self.chance * self.lines

        def column(name: str) -> Floats:
            values = [getattr(firms, name)[:, list(countries)] for firms in draws]
            return np.array([both.T.ravel() for both in values], float)

        domestic, self.exports = column("domestic_sales"), column("export_sales")
        self.sales = domestic + self.exports
        self.employment = column("employment")
        cost = domestic / column("domestic_markup") + self.exports / column("export_markup")
        self.markup = np.nan_to_num(ratio(self.sales, cost))
        self.sells = 1.0 * (self.sales > 0)
        log_sales = np.log(np.where(self.sales > 0, self.sales, 1.0))
        self.size = self.sells * (log_sales - self.mean(log_sales, self.sells))
        lives = [generator(table.ladder, table.rates, ends=country) for country in countries]
        self.lives = _side_by_side(lives)

    def mean(self, values: Floats, weights: np.ndarray) -> Floats:
        """The weighted mean over firms."""
        return ratio((self.mass * weights * values).sum(), (self.mass * weights).sum())

    def by_state(self, values: np.ndarray) -> Floats:
        """(S, ...) the mean over a state's draws."""
        return np.einsum("ds,ds...->s...", self.chance, values)

    def later(self, values: np.ndarray, years: int = 1) -> Floats:
        """(S, ...) the firm's expected value some years on, which is zero if it exits."""
        return advance(self.lives, self.by_state(values), years)

    @cached_property
    def at_least(self) -> Floats:
        """(ages, S) the mass of firms that are at least 0, 1, 2, ... years old, by state."""
        forward = self.lives.T.tocsr()
        masses = [self.lines]
        for _ in range(max(YOUNGEST_AGES[-1] + 1, *HORIZONS)):
            masses.append(advance(forward, masses[-1], 1))
        return np.array(masses)

    def by_age(self, shift: int = 0) -> Floats:
        """(classes, S) the mass in each age class, or in the classes `shift` years older."""
        reached = self.at_least[np.array(YOUNGEST_AGES) + shift]
        masses = -np.diff(reached, axis=0, append=0)
        return np.where(masses > _NEGLIGIBLE_MASS, masses, 0.0)

    @cached_property
    def up_to_class(self) -> Floats:
        """By outcome, the share of a firm in each size class or a lower one. Ties are split."""
        _, level = np.unique(self.sales, return_inverse=True)
        tied = np.bincount(level.ravel(), (self.mass * self.sells).ravel())[:, None]
        cutoffs = tied.sum() * np.arange(1, SIZE_CLASSES + 1) / SIZE_CLASSES
        smaller = np.cumsum(tied, axis=0) - tied
        shares = np.clip((cutoffs - smaller) / np.maximum(tied, 1e-200), 0, 1)
        shares[:, -1] = 1.0
        return shares[level.reshape(self.sales.shape)] * self.sells[..., None]

    @cached_property
    def in_class(self) -> Floats:
        """By outcome, the share of a firm in each size class."""
        return np.diff(self.up_to_class, axis=-1, prepend=0)

    def _gains(self, country: int, power: int) -> sparse.csr_array:
        """(S, S) rates of moves that a firm survives, times a power of its gain in logs."""
        ladder = self.table.ladder
        flow = self.table.outcome_rates * (ladder.replaces != country)[:, None]
        gain = ladder.log_step * ladder.steps[..., country]
        used = (flow > 0) & (gain != 0)
        places = (np.nonzero(used)[0], ladder.target[used])
        return sparse.csr_array((flow[used] * gain[used] ** power, places), (ladder.size,) * 2)

    def with_gains(self, values: Floats, *, forward: bool = False) -> Floats:
        """Take (powers, S) values of X^n to those of (X + L)^n over a year that the firm survives.

        L is its gain in log productivity. Expectations go back a year, and masses go `forward`.
        Each event adds its gain to L, so by the binomial theorem the powers follow one block
        triangular generator.
        """
        blocks = [self.lives]
        for power in range(1, len(values)):
            blocks.append(_side_by_side([self._gains(one, power) for one in self.countries]))
        blocks = [block.T if forward else block for block in blocks]
        powers = range(len(values))
        rows = [
            [math.comb(n, k) * blocks[n - k] if k <= n else None for k in powers] for n in powers
        ]
        return advance(sparse.block_array(rows, format="csr"), values.ravel(), 1).reshape(
            values.shape
        )

    def _over_a_year(self, values: Floats, *, forward: bool = False) -> Floats:
        """`with_gains`, where productivity moves sales."""
        if self.table.scaled:
            return self.with_gains(values, forward=forward)
        return advance(self.lives.T if forward else self.lives, values.T, 1).T

    def change_ahead(self, most: int) -> Floats:
        """(powers, draws, S) expected powers of next year's change in log sales, if it has one."""
        ends = np.array([self.by_state(self.sells * self.size**n) for n in range(most + 1)])
        return self.sells * _shifted(self._over_a_year(ends)[:, None], -self.size)

    def change_behind(self, most: int) -> Floats:
        """(powers, draws, S) masses of firms, times powers of their last change in log sales."""
        starts = [(self.mass * self.sells * (-self.size) ** n).sum(axis=0) for n in range(most + 1)]
        arrived = self._over_a_year(np.array(starts), forward=True)[:, None]
        return self.chance * self.sells * _shifted(arrived, self.size)


def _side_by_side(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """One matrix over the states of all the countries' firms."""
    return sparse.csr_array(sparse.block_diag(matrices))


def _shifted(powers: Floats, shift: Floats) -> Floats:
    """From the means of X^n, those of (X + shift)^n."""
    return np.array(
        [
            sum(math.comb(n, k) * powers[k] * shift ** (n - k) for k in range(n + 1))
            for n in range(len(powers))
        ]
    )


def _ages(firms: _Population) -> NamedArrays:
    """In an open economy, a line's leader is the country's firm, so spells at the top are lives."""
    alive = firms.at_least.sum(axis=1)
    gone = np.where(1 - alive > _NEGLIGIBLE_MASS, 1 - alive, 0.0)
    aged = np.diff(gone)
    shares = firms.by_age().sum(axis=1)
    return {
        "leader_turnover_by_horizon": gone[list(HORIZONS)],
        "leader_spell": ratio(np.ones(()), gone[1]),
        "leader_survival_by_tenure": ratio(aged[list(TENURES)], aged[0]),
        **_demography(shares, firms.by_age(shift=1).sum(axis=1), gone[1]),
    }


def _ages_of_owners(economy: Economy, country: int) -> NamedArrays:
    """What follows from the distribution of ages, however many products a firm has."""
    process = FirmProcess(economy.table, economy.distribution, country)
    if not (process.entries and (firms := process.firms()) > 0):
        return {}
    at_least = 1 - process.younger(range(YOUNGEST_AGES[-1] + 2)) / firms
    # The share of firms in each class, and in the classes that are a year older.
    masses = -np.diff([at_least[np.add(YOUNGEST_AGES, shift)] for shift in (0, 1)], append=0)
    shares, survivors = np.where(masses > _NEGLIGIBLE_MASS, masses, 0.0)
    return _demography(shares, survivors, 1 - at_least[1])


def _demography(shares: Floats, survivors: Floats, newborn: Floats) -> NamedArrays:
    """From the shares of all firms in each age class, that stay another year, and under one."""
    return {
        "yearly_entry_rate": newborn,
        "yearly_exit_rate": newborn,
        "firm_share_by_age": shares,
        "entry_rate_by_age": np.where(shares > 0, np.array(YOUNGEST_AGES) == 0, np.nan),
        "exit_rate_by_age": 1 - ratio(survivors, shares),
    }


def _on_top(table: EventTable) -> list[tuple[int, Floats]]:
    """For each firm, (S,) the chance that it is the top seller in the Home market.

    A tie goes to Home. A closed economy splits it, which is the mean of giving it to either firm,
    so there each firm is listed twice.
    """
    draws, chances = _draws(table)
    sales = [firms.in_home_units(table.ladder, bool(table.scaled)) for firms in draws]
    both = np.array([firms.sales_in_home_market for firms in sales])
    found = []
    for firm, rival in [(HOME, FOREIGN), (FOREIGN, HOME)][: 1 + table.closed]:
        wins = (chances * (both[..., firm] >= (1 - TIE) * both[..., rival])).sum(axis=0)
        found += [(firm, wins), (rival, 1 - wins)]
    return found


def _top_sellers(economy: Economy) -> NamedArrays:
    """The statistics of leaders, for the firm that sells most in a line's Home market."""
    table, tops = economy.table, _on_top(economy.table)
    if not table.firms.market_size.any():
        return {}
    lives = [generator(table.ladder, table.rates, ends=firm) for firm, _ in tops]
    forward = _side_by_side(lives).T.tocsr()
    on_top = np.concatenate([chance for _, chance in tops])
    today = np.tile(economy.distribution, len(tops)) * on_top / (len(tops) / 2)

    # Two cohorts age together: all of today's leaders, and those that lead at every later date.
    cohorts = np.column_stack([today, today])
    ahead = [np.ones(2)]
    for _ in range(max(*HORIZONS, TENURES[-1] + 1)):
        cohorts = advance(forward, cohorts, 1)
        ahead.append(on_top @ cohorts)
        cohorts[:, 1] *= on_top
    lost = 1 - np.array(ahead)
    turnover, ended = np.where(lost > _NEGLIGIBLE_MASS, lost, 0.0).T
    # In a steady state, as many spells end in their (n + 1)th year as new ones last n years.
    lasting = np.diff(ended)
    return {
        "leader_turnover_by_horizon": turnover[list(HORIZONS)],
        "leader_spell": ratio(np.ones(()), turnover[1]),
        "leader_survival_by_tenure": ratio(lasting[list(TENURES)], lasting[0]),
    }


def _growth(firms: _Population) -> NamedArrays:
    ahead, behind = firms.change_ahead(4), firms.change_behind(2)
    total = (firms.mass * ahead).sum(axis=(1, 2))
    # Over firms with two changes in a row: powers of the first times powers of the second.
    both = np.einsum("ids,jds->ij", behind, ahead[:3])
    both = ratio(both, both[0, 0])
    sd_product = np.sqrt(variance(both[2, 0], both[1, 0]) * variance(both[0, 2], both[0, 1]))
    gains = firms.with_gains(np.array([firms.by_state(firms.sells), np.zeros(len(firms.lines))]))
    survivors, gain = gains @ (firms.mass * firms.sells).sum(axis=0)
    return shape_of_growth(*ratio(total[1:], total[0])) | {
        "growth_autocorrelation": ratio(both[1, 1] - both[1, 0] * both[0, 1], sd_product),
        "productivity_within": ratio(gain, survivors),
    }


def _premium(firms: _Population, values: Floats) -> Floats:
    known = firms.sells * (values > 0)
    logs = np.log(np.where(known, values, 1.0))
    exports = firms.exports > 0
    return firms.mean(logs, known * exports) - firms.mean(logs, known * ~exports)


def _moves(firms: _Population, years: int) -> Floats:
    """(classes, classes) the mass of survivors by their size class at each date."""
    # Outcomes with the same shares in each class are of one kind, and there are few kinds.
    kinds, kind = np.unique(
        firms.up_to_class.reshape(-1, SIZE_CLASSES), axis=0, return_inverse=True
    )
    is_kind = np.eye(len(kinds))[kind.reshape(firms.sales.shape)]
    pairs = np.einsum(
        "ds,dsa,sb->ab", firms.mass, is_kind, firms.later(is_kind, years), optimize=True
    )
    at_most = np.einsum("ab,aibj->ij", pairs, np.minimum.outer(kinds, kinds))
    masses = np.diff(np.diff(at_most, axis=0, prepend=0), axis=1, prepend=0)
    return np.where(masses > _NEGLIGIBLE_MASS, masses, 0.0)


def _sizes(firms: _Population) -> NamedArrays:
    """What needs a distribution of sizes that stays as it is."""

    def by_class(values: np.ndarray) -> Floats:
        return np.einsum("ds,dsc->c", firms.mass * values, firms.in_class)

    pairs, change, square = firms.change_ahead(2)
    count = (firms.mass * pairs).sum()
    x, y, xx, xy = (
        ratio((firms.mass * values).sum(), count)
        for values in (pairs * firms.size, change, pairs * firms.size**2, change * firms.size)
    )
    sums = {"n": pairs, "x": pairs * firms.size, "y": change, "yy": square}
    classes = by_class(firms.sells)
    entrants = (firms.lines - firms.at_least[1]) @ firms.by_state(firms.in_class)
    by_age = firms.by_age()
    yearly, five_year = _moves(firms, 1), _moves(firms, 5)
    return growth_and_size({name: by_class(values) for name, values in sums.items()}) | {
        "gibrat_slope": ratio(xy - x * y, variance(xx, x)),
        "entry_rate_by_size": ratio(entrants, classes),
        "exit_rate_by_size": 1 - ratio(by_class(firms.later(np.ones_like(firms.sells))), classes),
        "size_by_age": ratio(
            by_age @ firms.by_state(firms.size), by_age @ firms.by_state(firms.sells)
        ),
        "rank_transition": ratio(yearly, yearly.sum(axis=1, keepdims=True)),
        "rank_persistence": ratio(np.trace(yearly), yearly.sum()),
        "five_year_rank_transition": ratio(five_year, five_year.sum(axis=1, keepdims=True)),
        "exporter_sales_premium": _premium(firms, firms.sales),
        "exporter_employment_premium": _premium(firms, firms.employment),
    }


def _markup_change(firms: _Population) -> NamedArrays:
    sales, markup = firms.sales, firms.markup

    def of_survivors(before: np.ndarray, after: np.ndarray) -> Floats:
        return (firms.mass * firms.sells * before * firms.later(firms.sells * after)).sum()

    total = {
        "sales0": of_survivors(sales, firms.sells),
        "sales1": of_survivors(firms.sells, sales),
        "sales0 value0": of_survivors(sales * markup, firms.sells),
        "sales0 value1": of_survivors(sales, markup),
        "sales1 value0": of_survivors(markup, sales),
        "sales1 value1": of_survivors(firms.sells, sales * markup),
    }
    for who, date in (("exiters'", 0), ("entrants'", 1)):
        total[f"{who} sales"] = (firms.mass * sales).sum() - total[f"sales{date}"]
        everyone = (firms.mass * sales * markup).sum()
        total[f"{who} sales value"] = everyone - total[f"sales{date} value{date}"]
    return de_loecker_eeckhout_unger(total)


def exact_dynamics(economy: Economy, country: int = HOME) -> dict[str, float]:
    """The moments of `firm_dynamics` that have a long-run value, in HOME or FOREIGN.

    In a closed economy both firms count, and a line's leader is its top seller. Where firms have
    several products, or a line has one firm, only entry, exit and ages are known.
    """
    is_closed = economy.table.closed
    if economy.table.has_owners:
        return _by_name(_ages_of_owners(economy, country))
    firms = _Population(economy, (HOME, FOREIGN) if is_closed else (country,))
    found = _ages(firms) | _growth(firms)
    if is_closed:
        found = {name: value for name, value in found.items() if name not in LEADER_STATISTICS}
        found |= _top_sellers(economy)
    per_worker = np.nan_to_num(ratio(firms.sales, firms.employment))
    found["exporter_sales_per_worker_premium"] = _premium(firms, per_worker)
    found["exporter_markup_premium"] = _premium(firms, firms.markup)
    if not economy.table.scaled:
        found |= _sizes(firms) | _markup_change(firms)
    if country == HOME or is_closed:
        jobs = ("job_creation", "job_destruction")
        found |= {name: np.array(economy.moments[name]) for name in jobs if name in economy.moments}
    return _by_name(found)


def exact_top_sellers(economy: Economy) -> dict[str, float]:
    """Leaders' turnover, spells and survival, with the Home market's top seller as the leader."""
    return _by_name(_top_sellers(economy))


def _by_name(found: NamedArrays) -> dict[str, float]:
    """The moments that are defined."""
    moments = as_moments({name: np.asarray(values)[None, None] for name, values in found.items()})
    exact = {name: float(value[0, 0]) for name, value in moments.items() if np.isfinite(value)}
    # Differences of large sums leave rounding error where the value is zero.
    return {name: value if abs(value) > 1e-13 else 0.0 for name, value in exact.items()}
