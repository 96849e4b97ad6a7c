"""Static outcomes along one continuous path through wages and mixed export decisions.

Labor demand jumps at each wage where the leaders at some gap start or stop exporting. The path
rests at that wage while their probability of exporting moves between zero and one, so every
outcome is continuous in the position on the path.

States run through sector A's gaps and then sector B's, so reversing an array swaps the countries.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from analytic.ladders.ladder import Floats, Ladder
from analytic.models.two_sector.cournot import (
    SPENDING,
    CournotMarket,
    highest_exporting_cost,
    solve_market,
)
from analytic.models.two_sector.parameters import TwoSectorParameters

# Of path spent at each switch. Only the search depends on it. A transition's Jacobian takes any
# move along the path for one in the wage, so a long rest would mislead it.
_MIXING_LENGTH = 0.02
_LEAST_SLOPE = 0.02  # Of excess supply along the path. Likewise.


@dataclass(frozen=True, eq=False)
class Statics:
    """Outcomes of Home's firms by state, averaged over mixed decisions. Flows are shares of output.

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
    """Maps positions on the path to static outcomes: `at(position)` gives the `Statics`."""

    def __init__(self, parameters: TwoSectorParameters, ladder: Ladder) -> None:
        self._parameters = parameters
        self._sign = np.where(ladder.states["sector"] == "A", 1.0, -1.0)
        self._cost_at_parity = np.log(parameters.trade_cost) - ladder.log_step * ladder.gap
        switch = self._sign * (highest_exporting_cost(parameters) - self._cost_at_parity)
        earlier = np.argsort(np.argsort(switch, kind="stable"))
        # The sectors' switches mirror each other, so position zero is where wages are equal.
        self._mixing_starts = switch + _MIXING_LENGTH * (earlier - ladder.size / 2)
        self._switches = np.isfinite(switch)
        self._without_imports = self._for_locals(solve_market(parameters, np.array([np.inf])))
        self.export_labor = 1 / parameters.trade_cost if parameters.export_labor_as_printed else 1.0
        # Flows, conditions and consumption all ask about the same position.
        self.at = lru_cache(maxsize=512)(self._at)

    def abroad(self, log_wage: Floats, exports: Floats) -> CournotMarket:
        """The Foreign market by state, with Home's leader in it where `exports` is above zero."""
        log_cost = self._cost_at_parity + self._sign * log_wage[..., None]
        return solve_market(self._parameters, np.where(exports > 0, log_cost, np.inf))

    def log_wage(self, position: ArrayLike) -> Floats:
        """The log of Home's wage in sector A over Foreign's, at one position or at several."""
        return position - _MIXING_LENGTH * ((self._passed(position) - 0.5) @ self._switches)

    def distance_to_clearing(self, position: float, lines: Floats, excess_demand: float) -> float:
        """About how far along the path labor markets clear. It is zero only if they clear here.

        Excess demand itself is flat wherever a gap with few lines mixes, and Newton's method
        stumbles there. This distance always falls one for one with the position.

        Parameters
        ----------
        position, lines : where the economy is on the path, and (S,) its shares of lines.
        excess_demand : the log of sector A's relative demand for labor over its relative supply.
        """
        knots, statics = self._at_knots
        bills = np.einsum(
            "pks,ks->kp", statics.wage_bill.reshape(len(knots), 2, -1), lines.reshape(2, -1)
        )
        log_a, log_b = np.log(np.maximum(bills, 1e-300))  # At extreme wages a sector sells nothing.
        # Excess supply, up to a constant. The last term keeps it rising where no line mixes.
        supply = statics.log_wage - (log_a - log_b) + _LEAST_SLOPE * knots
        here = np.interp(position, knots, supply)
        return np.interp(here + excess_demand, supply, knots) - position

    @cached_property
    def _at_knots(self) -> tuple[Floats, Statics]:
        """Positions that include every kink and reach beyond any wage, and the outcomes there."""
        starts = self._mixing_starts[self._switches]
        reach = 2.0 ** np.arange(-1, 11)
        knots: Floats = np.unique(np.concatenate([starts, starts + _MIXING_LENGTH, reach, -reach]))
        return knots, self._at(knots)

    def _passed(self, position: ArrayLike) -> Floats:
        """(..., S) how much of each state's switch lies behind a position, from zero to one."""
        beyond = np.asarray(position)[..., None] - self._mixing_starts
        return np.minimum(np.maximum(beyond / _MIXING_LENGTH, 0), 1)

    def _at(self, position: ArrayLike) -> Statics:
        log_wage, passed = self.log_wage(position), self._passed(position)
        exporting = np.where(self._sign > 0, 1 - passed, passed)
        contested = self.abroad(log_wage, exporting)
        closed = self._without_imports
        # The Home market in each state is the Foreign one in the mirrored state.
        at_home = closed + exporting[..., None] * (self._for_locals(contested) - closed)
        profit, wage_bill, log_price = (at_home[..., ::-1, column] for column in range(3))
        exporter = contested.exporter
        profit = profit + exporting * (exporter.profit - self._parameters.export_cost)
        wage_bill = wage_bill + self.export_labor * exporting * exporter.cost  # (26)
        return Statics(log_wage, exporting, profit, wage_bill, log_price)

    def _for_locals(self, market: CournotMarket) -> Floats:
        """(..., 3) the local leader's profit, its and the fringe's wages, and the log price."""
        wage_bill = market.local.cost + SPENDING * market.fringe_share
        return np.stack([market.local.profit, wage_bill, self._log_price(market)], axis=-1)

    def _log_price(self, market: CournotMarket) -> Floats:
        """The price index of (17), which the fringe's price and share reveal."""
        p = self._parameters
        appeal = np.log(np.maximum(market.fringe_share, 1e-300)) - p.elasticity * np.log(
            p.fringe_weight
        )
        return p.fringe_gap * np.log1p(p.step_size) + appeal / (p.elasticity - 1)
