"""Perfect-foresight paths, by a damped fixed-point iteration on interest rates (appendix D.1).

1. Given both countries' interest rates, solve the HJB equations back in time from the final
   balanced growth path (BGP). That gives R&D at each date.
2. Given R&D, solve the Kolmogorov forward equation for quality. That gives GDP's growth g.
3. The Euler equation r = ρ + ψ g gives new interest rates. Move toward them, and repeat.

`kernels.py` has the steps of 1 and 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Start, Transition
from analytic.ladders.ladder import FOREIGN, HOME, PREFIXES, Floats, Integers
from analytic.models.trade_policy.economics import TradePolicyEconomics, balanced_path, build_table
from analytic.models.trade_policy.kernels import Regimes, step_back, step_forward
from analytic.models.trade_policy.markets import jump_chances, markets
from tradeladder.core.errors import InputError, SolveError, require_convergence
from tradeladder.core.limits import MAX_COMPILED_CELLS
from tradeladder.core.parameters import Schedule

_MAX_ROUNDS = 200
_MAX_HALVINGS = 4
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
        lines, _, _ = step_forward(
            self.regimes, self.in_force, steps, self.rates, self.start.lines, weigh=False
        )
        return lines

    @cached_property
    def event_rates(self) -> Floats:
        """(N, 2, S, K) rates by Home's gap, in the order of the ladder's events."""
        home = self.rates[:, :, HOME]
        foreign = self.rates[:, :, FOREIGN, :, ::-1]  # Its own gap is minus Home's.
        by_gap = np.stack([home, foreign], axis=-1).swapaxes(2, 3)
        return by_gap.reshape(*by_gap.shape[:3], -1)

    @cached_property
    def accounts(self) -> tuple[Floats, Floats]:
        """GDP and consumption, (N, 2, 2) by country (eqs. 18-20). R&D is at full cost."""
        mass = np.stack([self.quality[:-1], self.quality[1:]], axis=1)
        gdp = np.empty((len(mass), 2, 2))
        consumption = np.empty_like(gdp)
        for regime, (_, parameters) in enumerate(self.schedule):
            now = slice(*np.searchsorted(self.in_force, [regime, regime + 1]))
            market = markets(parameters)
            gdp[now] = mass[now] @ market.gdp
            for country, order in ((HOME, 1), (FOREIGN, -1)):
                by_own_gap = (mass[now] * market.quality[:, country])[..., ::order]
                research = _research(parameters, country, self.rates[now, :, country], by_own_gap)
                consumption[now, :, country] = gdp[now, :, country] - research
        return gdp, consumption

    def to_transition(
        self, before: TradePolicyEconomics, reference: Transition | None
    ) -> Transition:
        """The path as the result that all models share, with two nodes at each change."""
        # Every step's start is a node, and so is the end of each parameter set's last step.
        is_last = np.append(np.diff(self.in_force) > 0, True)
        step, side = np.nonzero(np.column_stack([np.ones_like(is_last), is_last]))
        gdp, consumption = (account[step, side] for account in self.accounts)
        # `side` is 0 at a step's start and 1 at its end.
        node = step + side
        interest = self.interest[step, side]
        regime = self.in_force[step, None]
        # The Euler equation, r = ρ + ψ g, solved for g.
        growth = (interest - self.regimes.discount_rate[regime]) / self.regimes.risk_aversion[
            regime
        ]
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
            parameters=before,
            schedule=self.schedule,
            final=final,
            times=self.time[node],
            rates=self.event_rates[step, side],
            distributions=self.lines[node],
            log_consumption=np.log(consumption),
            build_table=build_table,
            diagnostics=diagnostics,
            reference=reference,
            quality=self.quality[node],
            series={
                prefix + name: values[:, country]
                for country, prefix in enumerate(PREFIXES)
                for name, values in series.items()
            }
            | {"output_growth": growth[:, HOME]},
        )


def _research(p: TradePolicyEconomics, country: int, rates: Floats, quality: Floats) -> Floats:
    """(N, 2) a country's R&D, α x^γ / γ per unit of quality, by incumbents and entrants."""
    total = np.zeros(quality.shape[:2])
    for kind, curvature in enumerate((p.incumbent_curvature, p.entrant_curvature)):
        effort = np.einsum("nes,nes->ne", rates[:, :, kind] ** curvature, quality)
        total += _full_costs(p)[country, kind] / curvature * effort
    return total


def _full_costs(p: TradePolicyEconomics) -> Floats:
    """α before subsidy, by country and then incumbent or entrant."""
    return np.array(
        [[p.incumbent_cost, p.entrant_cost], [p.foreign_incumbent_cost, p.foreign_entrant_cost]]
    )


def _by_own_gap(by_state: Floats) -> Floats:
    """(2, S) from (S, 2) by Home's gap."""
    return np.array([by_state[:, HOME], by_state[::-1, FOREIGN]])


def _regimes(schedule: Schedule) -> Regimes:
    """What the kernels need, with a row for each parameter set."""
    rows = [_regime(parameters) for _, parameters in schedule]
    return Regimes(*(np.array(field) for field in zip(*rows, strict=True)))


def _regime(p: TradePolicyEconomics) -> Regimes:
    market = markets(p)
    chance = np.append(0.0, jump_chances(p))  # No jump lands on the lowest gap.
    share_paid = np.array([[1 - p.subsidy, 1], [1 - p.foreign_subsidy, 1]])
    return Regimes(
        profits=_by_own_gap(market.profits),
        gdp=np.ascontiguousarray(market.gdp.T),
        cost=_full_costs(p) * share_paid,
        curvature=np.array([p.incumbent_curvature, p.entrant_curvature]),
        chance=chance,
        chance_up_to=chance.cumsum(),
        quality=np.power(1 + p.step_size, np.arange(len(chance))),
        discount_rate=np.array(p.discount_rate),
        risk_aversion=np.array(p.risk_aversion),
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
    """The equilibrium path, ending on the values of the last parameters' balanced growth path.

    Parameters
    ----------
    schedule : each date in years, from 0, with the parameters in force from then on.
    start : (S,) shares of lines and Home's quality at date 0, by Home's gap.
    years : the horizon.
    step : the time step in years. It is halved while events are too frequent for it.
    tolerance : the largest error allowed in an interest rate, per year.
    """
    ending = balanced_path(schedule[-1][1])
    regimes = _regimes(schedule)
    while step * ending.table.rates.sum(axis=1).max() > _EVENTS_PER_STEP:
        step /= 2
    for _ in range(_MAX_HALVINGS):
        with np.errstate(all="ignore"):
            path = _iterate(schedule, start, regimes, ending, years, step, tolerance)
        # Rates on the way can be higher than those at the end.
        if step * _busiest_rate(path) <= _EVENTS_PER_STEP:
            break
        step /= 2
    else:
        raise SolveError("R&D explodes along the transition; try a smaller change or time step")
    remedy = "Try a smaller change, or a lower risk_aversion."
    require_convergence("the transition's interest rates", path.residual, tolerance, remedy)
    _, consumption = path.accounts
    if not consumption.min() > 0:
        raise SolveError(
            "no equilibrium exists: R&D would take all of a country's GDP during the transition. "
            "Try lower subsidies."
        )
    return path


def _busiest_rate(path: Path) -> float:
    """The most events a year that a line sees, at any gap and date."""
    by_country = path.rates.sum(axis=3)
    return float((by_country[:, :, HOME] + by_country[:, :, FOREIGN, ::-1]).max())


def _iterate(
    schedule: Schedule,
    start: Start,
    regimes: Regimes,
    ending: Economy,
    years: float,
    step: float,
    tolerance: float,
) -> Path:
    """Guess interest rates, find the R&D and the growth that follow, and revise (appendix D.1)."""
    states = len(start.lines)
    time, in_force = _grid([date for date, _ in schedule] + [years], step, states)
    steps = np.diff(time)
    count = len(steps)
    rates = np.empty((count, 2, 2, 2, states))
    values = np.empty((count + 1, 2, states))
    values[-1] = _by_own_gap(ending.values)
    interest = np.full((count, 2, 2), ending.prices["interest_rate"])
    # Where a foreseen change makes GDP jump, marginal utility jumps, and so do firms' values.
    revaluation = np.ones((count, 2))
    damping = 1.0
    last_residual = np.inf
    for rounds in range(1, _MAX_ROUNDS + 1):
        step_back(regimes, in_force, steps, interest, revaluation, values, rates)
        quality, implied_interest, implied_revaluation = step_forward(
            regimes, in_force, steps, rates, start.quality, weigh=True
        )
        interest_error = implied_interest - interest
        revaluation_error = implied_revaluation - revaluation
        residual = float(np.maximum(abs(interest_error).max(), abs(revaluation_error).max()))
        if not residual > tolerance or rounds == _MAX_ROUNDS:  # NaN stops it too.
            break
        if residual > 0.7 * last_residual:  # Growth and interest rates overshoot each other.
            damping = max(0.7 * damping, 0.2)
        interest = interest + damping * interest_error
        revaluation = revaluation + damping * revaluation_error
        last_residual = residual
    return Path(
        schedule, start, regimes, time, in_force, values, rates, quality, interest, residual, rounds
    )
