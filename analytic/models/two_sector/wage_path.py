"""Static outcomes along one continuous path through wages and mixed export decisions.

Labor demand jumps at each wage where the leaders at some gap start or stop exporting. The path
rests at that wage while their probability of exporting moves between zero and one, so every
outcome is continuous in the position on the path.

States run through sector A's gaps and then sector B's, so reversing an array swaps the countries.
"""

from dataclasses import dataclass

import numpy as np

from analytic.ladders.ladder import Floats, Ladder
from analytic.models.two_sector.cournot import (
    SPENDING,
    CournotMarket,
    highest_exporting_cost,
    solve_market,
)
from analytic.models.two_sector.parameters import TwoSectorParameters

_MIXING_LENGTH = 0.1  # Of path spent at each switch. Only the search depends on it.


@dataclass(frozen=True, eq=False)
class Statics:
    """Outcomes of Home's firms by state, in the last axis. Flows are per unit of output.

    `log_wage` is the log of Home's wage in sector A over Foreign's, and `exporting` the
    probability of exporting. `wage_bill` includes the fringe's. `log_price` is that of the
    line's bundle at Home, over the marginal cost of Home's leader.
    """

    log_wage: Floats
    exporting: Floats
    profit: Floats
    wage_bill: Floats
    log_price: Floats


class WagePath:
    """Maps positions on the path to static outcomes."""

    def __init__(self, parameters: TwoSectorParameters, ladder: Ladder) -> None:
        self._parameters = parameters
        self._sign = np.where(ladder.states["sector"] == "A", 1.0, -1.0)
        self._cost_at_parity = np.log(parameters.trade_cost) - ladder.log_step * ladder.gap
        switch = self._sign * (highest_exporting_cost(parameters) - self._cost_at_parity)
        earlier = np.argsort(np.argsort(switch, kind="stable"))
        self._mixing_starts = switch + _MIXING_LENGTH * np.where(np.isfinite(switch), earlier, 0)
        self._switches = np.isfinite(switch)
        self._closed = solve_market(parameters, np.array([np.inf]))
        self.export_labor = 1 / parameters.trade_cost if parameters.export_labor_as_printed else 1.0

    def grid(self, reach: float, points: int) -> Floats:
        """Positions that cover log wages within `reach` of zero, with every kink among them."""
        starts = self._mixing_starts[self._switches]
        even = np.linspace(-reach, reach + _MIXING_LENGTH * len(starts), points)
        return np.unique(np.concatenate([even, starts, starts + _MIXING_LENGTH]))

    def abroad(self, log_wage: Floats, exports: Floats) -> CournotMarket:
        """The Foreign market by state, with Home's leader in it where `exports` is above zero."""
        log_cost = self._cost_at_parity + self._sign * log_wage[..., None]
        return solve_market(self._parameters, np.where(exports > 0, log_cost, np.inf))

    def at(self, position: Floats) -> Statics:
        """Outcomes at one position or an array of them, averaged over mixed decisions."""
        passed = np.clip((position[..., None] - self._mixing_starts) / _MIXING_LENGTH, 0, 1)
        log_wage = np.asarray(position - _MIXING_LENGTH * (passed * self._switches).sum(axis=-1))
        exporting = np.where(self._sign > 0, 1 - passed, passed)
        contested = self.abroad(log_wage, exporting)
        closed = self._closed

        def at_home(with_imports: Floats, without: Floats) -> Floats:
            return (exporting * with_imports + (1 - exporting) * without)[..., ::-1]

        profit = at_home(contested.local.profit, closed.local.profit)
        profit = profit + exporting * (contested.exporter.profit - self._parameters.export_cost)
        wage_bill = (  # (26)
            at_home(contested.local.cost, closed.local.cost)
            + SPENDING * at_home(contested.fringe_share, closed.fringe_share)
            + self.export_labor * exporting * contested.exporter.cost
        )
        log_price = at_home(self._log_price(contested), self._log_price(closed))
        return Statics(log_wage, exporting, profit, wage_bill, log_price)

    def _log_price(self, market: CournotMarket) -> Floats:
        """The price index of (17), which the fringe's price and share reveal."""
        p = self._parameters
        appeal = np.log(market.fringe_share.clip(1e-300)) - p.elasticity * np.log(p.fringe_weight)
        return p.fringe_gap * np.log1p(p.step_size) + appeal / (p.elasticity - 1)
