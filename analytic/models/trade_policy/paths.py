"""Perfect-foresight paths: values backward, quality forward, until interest rates agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.errors import InputError, SolveError, require_convergence
from analytic.core.limits import MAX_COMPILED_CELLS
from analytic.core.parameters import Schedule
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Start, Transition
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Integers
from analytic.models.trade_policy.economics import TradePolicyEconomics, balanced_path, build_table
from analytic.models.trade_policy.kernels import Regimes, step_back, step_forward
from analytic.models.trade_policy.markets import jump_chances, markets

_MAX_ROUNDS = 200
_EVENTS_PER_STEP = 1.0  # Heun's method is stable up to 2, less once rivals respond.


@dataclass(frozen=True, eq=False)
class Path:
    """A solved path on N steps. An axis of length 2 after N is a step's start and end.

    Attributes
    ----------
    time : (N + 1,) years.
    in_force : (N,) index into `schedule` during each step.
    values : (N + 1, 2, S) by country and own gap.
    rates : (N, 2, 2, 2, S) by country, incumbent or entrant, and own gap; per year.
    quality : (N + 1, S) Home's quality mass by its gap.
    interest : (N, 2, 2) by country; per year.
    residual : the largest gap between interest rates that firms used and those that resulted.
    """

    schedule: Schedule
    start: Start
    regimes: Regimes
    time: Floats
    in_force: Integers
    values: Floats
    rates: Floats
    quality: Floats
    interest: Floats
    residual: float
    rounds: int

    @cached_property
    def lines(self) -> Floats:
        """(N + 1, S) share of lines by Home's gap."""
        steps = np.diff(self.time)
        masses = step_forward(
            self.regimes, self.in_force, steps, self.rates, self.start.lines, False
        )
        return masses[0]

    @cached_property
    def event_rates(self) -> Floats:
        """(N, 2, S, K) rates by Home's gap, in the order of the ladder's events."""
        by_gap = np.stack([self.rates[:, :, HOME], self.rates[:, :, FOREIGN, :, ::-1]], axis=-1)
        return by_gap.swapaxes(2, 3).reshape(*by_gap.shape[:2], -1, 4)

    @cached_property
    def accounts(self) -> tuple[Floats, Floats]:
        """GDP and consumption, (N, 2, 2) by country (eqs. 18-20). R&D is at full cost."""
        mass = np.stack([self.quality[:-1], self.quality[1:]], axis=1)
        gdp, consumption = np.empty((2, len(mass), 2, 2))
        for at, (_, parameters) in enumerate(self.schedule):
            now = slice(*np.searchsorted(self.in_force, [at, at + 1]))
            market = markets(parameters)
            gdp[now] = consumption[now] = mass[now] @ market.gdp
            for country, order in ((HOME, 1), (FOREIGN, -1)):
                own = (mass[now] * market.quality[:, country])[..., ::order]
                for kind, power in enumerate(self.regimes.curvature[at].tolist()):
                    effort = np.einsum(
                        "nes,nes->ne", self.rates[now, :, country, kind] ** power, own
                    )
                    cost = _full_costs(parameters)[country, kind] / power
                    consumption[now, :, country] -= cost * effort
        return gdp, consumption

    def to_transition(
        self, before: TradePolicyEconomics, reference: Transition | None
    ) -> Transition:
        """The path as the result that all models share, with two nodes at each change."""
        # Every step's start is a node, and so is the end of each parameter set's last step.
        is_last = np.append(np.diff(self.in_force) > 0, True)
        step, side = np.nonzero(np.column_stack([np.ones_like(is_last), is_last]))
        gdp, consumption = (account[step, side] for account in self.accounts)
        interest, at = self.interest[step, side], self.in_force[step, None]
        growth = (interest - self.regimes.discount_rate[at]) / self.regimes.risk_aversion[at]
        series = {
            "gdp_growth": growth,
            "interest_rate": interest,
            "consumption_share": consumption / gdp,
        }
        final = balanced_path(self.schedule[-1][1])
        diagnostics = {
            "residual": self.residual,
            "years_solved": float(self.time[-1]),
            "nodes": len(step),
            "step": float(np.diff(self.time).max()),
            "distance_at_end": float(np.abs(self.lines[-1] - final.distribution).sum()),
        }
        return Transition(
            before,
            self.schedule,
            final,
            self.time[step + side],
            self.event_rates[step, side],
            self.lines[step + side],
            np.log(consumption),
            build_table,
            diagnostics,
            reference,
            self.quality[step + side],
            {p + name: v[:, c] for c, p in enumerate(PREFIXES) for name, v in series.items()},
        )


def _full_costs(p: TradePolicyEconomics) -> Floats:
    return np.array(
        [[p.incumbent_cost, p.entrant_cost], [p.foreign_incumbent_cost, p.foreign_entrant_cost]]
    )


def _by_own_gap(by_state: Floats) -> Floats:
    return np.array([by_state[:, HOME], by_state[::-1, FOREIGN]])


def _regime(p: TradePolicyEconomics) -> tuple[ArrayLike, ...]:
    market, chance = markets(p), np.append(0.0, jump_chances(p))
    return (
        _by_own_gap(market.profits),
        np.ascontiguousarray(market.gdp.T),
        _full_costs(p) * np.array([[1 - p.subsidy, 1], [1 - p.foreign_subsidy, 1]]),
        np.array([p.incumbent_curvature, p.entrant_curvature]),
        chance,
        chance.cumsum(),
        (1 + p.step_size) ** np.arange(len(chance)),
        p.discount_rate,
        p.risk_aversion,
    )


def _grid(dates: Sequence[float], step: float, states: int) -> tuple[Floats, Integers]:
    """Times that include every date, and which span between dates each step lies in."""
    counts = [int(np.ceil((end - begin) / step - 1e-9)) or 1 for begin, end in pairwise(dates)]
    if sum(counts) * states > MAX_COMPILED_CELLS:
        raise InputError(
            f"{sum(counts):,} time steps of {states} states are over the limit of "
            f"{MAX_COMPILED_CELLS:,} cells; use a shorter horizon or a longer step"
        )
    spans = zip(pairwise(dates), counts, strict=True)
    times = [np.linspace(begin, end, count, endpoint=False) for (begin, end), count in spans]
    return np.concatenate([*times, [dates[-1]]]), np.repeat(np.arange(len(counts)), counts)


def solve_path(
    schedule: Schedule, start: Start, years: float, step: float, tolerance: float = 1e-10
) -> Path:
    """The equilibrium over `years` years, ending on the values of the last parameters' BGP.

    `step`, in years, is halved while events are too frequent for it.
    """
    ending = balanced_path(schedule[-1][1])
    regimes = Regimes(*map(np.array, zip(*(_regime(p) for _, p in schedule), strict=True)))
    while step * ending.table.rates.sum(axis=1).max() > _EVENTS_PER_STEP:
        step /= 2
    for _ in range(4):
        with np.errstate(all="ignore"):
            path = _iterate(schedule, start, regimes, ending, years, step, tolerance)
        busiest = path.rates.sum(axis=3)
        if step * (busiest[:, :, HOME] + busiest[:, :, FOREIGN, ::-1]).max() <= _EVENTS_PER_STEP:
            break
        step /= 2
    else:
        raise SolveError("R&D explodes along the transition; try a smaller change or time step")
    remedy = "Try a smaller change, or a lower risk_aversion."
    require_convergence("the transition's interest rates", path.residual, tolerance, remedy)
    if not path.accounts[1].min() > 0:
        raise SolveError(
            "no equilibrium exists: R&D would take all of a country's GDP during the transition. "
            "Try lower subsidies."
        )
    return path


def _iterate(
    schedule: Schedule,
    start: Start,
    regimes: Regimes,
    ending: Economy,
    years: float,
    step: float,
    tolerance: float,
) -> Path:
    states = len(start.lines)
    time, in_force = _grid([date for date, _ in schedule] + [years], step, states)
    steps, count = np.diff(time), len(in_force)
    values, rates = np.empty((count + 1, 2, states)), np.empty((count, 2, 2, 2, states))
    values[-1] = _by_own_gap(ending.values)
    interest = np.full((count, 2, 2), ending.prices["interest_rate"])
    revaluation, damping, last, rounds = np.ones((count, 2)), 1.0, np.inf, 0
    while True:
        rounds += 1
        step_back(regimes, in_force, steps, interest, revaluation, values, rates)
        quality, implied, jumps = step_forward(regimes, in_force, steps, rates, start.quality, True)
        residual = float(np.maximum(abs(implied - interest).max(), abs(jumps - revaluation).max()))
        if not residual > tolerance or rounds == _MAX_ROUNDS:
            break
        if residual > 0.7 * last:  # Growth and interest rates overshoot each other.
            damping = max(0.7 * damping, 0.2)
        interest = interest + damping * (implied - interest)
        revaluation, last = revaluation + damping * (jumps - revaluation), residual
    return Path(
        schedule, start, regimes, time, in_force, values, rates, quality, interest, residual, rounds
    )
