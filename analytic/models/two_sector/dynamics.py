"""The two-sector model's equilibrium conditions away from balanced growth.

With c = C/Y and log utility, u = v/c obeys the stationary HJB equation with flows divided by c.
Values and the distribution live on a grid's nodes and move by the midpoint rule. Entry, c and the
wage are constant between nodes. Implicit steps would be calmer, but long ones can turn a decaying
root into a growing one.

Each condition is a function of an `Interval` that is zero in equilibrium. Arrays have a row for
each interval, so one call covers many dates. `stacked.py` solves the conditions.
"""

from typing import NamedTuple, Self

import numpy as np

from analytic.ladders.ladder import Floats
from analytic.models.two_sector.conditions import Conditions, by_sector
from analytic.models.two_sector.wage_path import Statics

_SMALL_GAIN = 1e-5  # In years of output.
_LEAST_WEIGHT = 1e-4  # Keeps weights by entry defined where nobody enters.


class Unknowns(NamedTuple):
    """What is solved for in an interval. The last axis has the length shown, for G gaps.

    Attributes
    ----------
    values : (2G,) u of Home's firms at the interval's start.
    entry_choice : (2,) each sector's entry rate if positive, and otherwise an entrant's loss.
    consumption_share : (1,) c.
    wage_position : (1,) the position on the `WagePath`.
    masses : (G,) sector A's lines at the interval's end. Sector B's are their mirror image.
    """

    values: Floats
    entry_choice: Floats
    consumption_share: Floats
    wage_position: Floats
    masses: Floats

    @classmethod
    def of(cls, packed: Floats) -> Self:
        """Views of the parts of a `packed` array, so writing to a part changes the array."""
        gaps = (packed.shape[-1] - 4) // 3
        return cls(*np.split(packed, np.cumsum([2 * gaps, 2, 1, 1]), axis=-1))

    def packed(self) -> Floats:
        """The parts side by side."""
        return np.concatenate(self, axis=-1)


def mirrored(sector_a: Floats) -> Floats:
    """Masses by state, from sector A's by gap."""
    return np.concatenate([sector_a, sector_a[..., ::-1]], axis=-1)


def step_gain(values: Floats) -> Floats:
    """What one step adds to Home's values; nothing at the cap."""
    by_gap = values.reshape(*values.shape[:-1], 2, -1)
    return np.diff(by_gap, axis=-1, append=by_gap[..., -1:]).reshape(values.shape)


class ResearchRule:
    """Incumbents' rates, smoothed where a step is worth next to nothing.

    With a curvature over two the best rate is infinitely steep at a gain of zero, which is where
    flat profits put it. What smoothing takes from the rates at the path's end is given back, so the
    path still ends on the balanced growth path.
    """

    def __init__(self, last_regime: Conditions, resting: Unknowns) -> None:
        gain = resting.consumption_share * step_gain(resting.values)
        best = last_regime.research_cost.best_rate(gain)
        self._given_back = best - self._smoothed(last_regime, gain)

    def __call__(self, regime: Conditions, gain: Floats) -> Floats:
        return self._smoothed(regime, gain) + self._given_back

    @staticmethod
    def _smoothed(regime: Conditions, gain: Floats) -> Floats:
        return regime.research_cost.best_rate(gain) * gain**2 / (gain**2 + _SMALL_GAIN**2)


class Interval:
    """The economy between two nodes that are `years` apart, under one `regime` of parameters."""

    def __init__(
        self,
        regime: Conditions,
        statics: Statics,
        research_rule: ResearchRule,
        years: Floats,
        start_masses: Floats,
        unknowns: Unknowns,
        end_values: Floats,
    ) -> None:
        self.regime = regime
        self.statics = statics
        self.years = years
        self.consumption_share = unknowns.consumption_share
        self.entry_choice = unknowns.entry_choice

        # At the nodes. These masses are sector A's.
        self.start_values = unknowns.values
        self.end_values = end_values
        self.start_masses = start_masses
        self.end_masses = unknowns.masses

        # In the middle, by state.
        self.values = (self.start_values + self.end_values) / 2
        self.masses = mirrored((self.start_masses + self.end_masses) / 2)
        self.gain = step_gain(self.values)
        self.research = research_rule(regime, self.consumption_share * self.gain)
        self.entry = np.maximum(self.entry_choice, 0).repeat(start_masses.shape[1], axis=1)
        self.up = self.research + self.entry
        self.down = self.up[:, ::-1]  # Foreign innovates as Home does in the mirrored state.


def hjb_equation(now: Interval) -> Floats:
    """-du/dt = (π - χz^ψ)/c + z [u(n+1) - u(n)] + d [u(n-1) - u(n)] - (ρ + x) u."""
    dividend = now.statics.profit - now.regime.research_cost(now.research)
    # The gain is zero at the top of a sector, so at the bottom of the next nothing is lost.
    loss = np.roll(now.gain, 1, axis=1)
    flow = dividend / now.consumption_share + now.research * now.gain - now.down * loss
    flow -= (now.regime.parameters.discount_rate + now.entry) * now.values
    return _step_error(now.start_values - now.end_values, flow, now.years)


def free_entry(now: Interval) -> Floats:
    """An entrant is worth its cost ν, or else nobody enters and `entry_choice` is the loss."""
    prize = _entrant_value(now.start_masses, now.start_values)
    later = _entrant_value(now.end_masses, now.end_values)
    # The sectors' prizes are compared at the node, which pins down how entry is split between
    # them. Their common level is that of the middle, where c belongs.
    weights = np.maximum(now.entry_choice, 0) + _LEAST_WEIGHT
    weights /= weights.sum(axis=1, keepdims=True)
    prize = prize + (weights * (later - prize)).sum(axis=1, keepdims=True) / 2
    surplus = now.consumption_share * prize / now.regime.parameters.entry_cost - 1
    return surplus - np.minimum(now.entry_choice, 0)


def goods_market(now: Interval) -> Floats:
    """Consumption, R&D and export costs use up output (33, 34)."""
    spent = now.regime.spending(now.statics, now.masses, now.research, now.entry)
    return now.consumption_share[:, 0] + spent - 1


def labor_market(now: Interval) -> Floats:
    """The sectors' relative demand for labor equals its relative supply (26)."""
    return now.regime.excess_labor_demand(now.statics, now.masses)


def law_of_motion(now: Interval) -> Floats:
    """Sector A's lines move up a gap when Home innovates, and down when Foreign does (36)."""
    gaps = now.start_masses.shape[1]
    moving_up = now.masses[:, : gaps - 1] * now.up[:, : gaps - 1]
    moving_down = now.masses[:, 1:gaps] * now.down[:, 1:gaps]
    inflow = -np.diff(moving_up - moving_down, axis=1, prepend=0, append=0)
    return _step_error(now.end_masses - now.start_masses, inflow, now.years)


CONDITIONS = (hjb_equation, free_entry, goods_market, labor_market, law_of_motion)
"""Each has as many equations as the part of `Unknowns` in the same place has numbers."""


def _entrant_value(sector_a: Floats, values: Floats) -> Floats:
    """By sector: an entrant lands one step above the incumbent of a random line."""
    return by_sector(mirrored(sector_a) * (values + step_gain(values)))


def _step_error(change: Floats, per_year: Floats, years: Floats) -> Floats:
    """The midpoint rule's error, scaled so that long intervals do not outweigh short ones."""
    return (change - years * per_year) / (1 + years)
