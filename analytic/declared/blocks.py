"""What a declared model hands to the solvers: its unknowns, its flows and its firms' outcomes."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from analytic.ladders.game import ResearchCost


@dataclass(frozen=True)
class Unknown:
    """A number that general equilibrium decides, such as a wage or a rate of free entry.

    Attributes
    ----------
    guess : where the search starts.
    above, below : limits that it never reaches, as a wage never reaches zero.
    at_least : a corner at which it may rest, as entry may at zero. Its condition is then a net
        gain: zero while the unknown is above the corner, and zero or less at it.
    stock : true for an aggregate that cannot jump, such as capital. Its condition is then its law
        of motion: its change per year, in its own unit. A transition starts from its old value.
    """

    guess: float
    _: KW_ONLY
    above: float | None = None
    below: float | None = None
    at_least: float | None = None
    stock: bool = False


# The solvers search over a transformed variable, which may be any real number, so no step can break
# a limit. It is a log for one limit, and a logit for two. At a corner it is Robinson's normal map
# of the complementarity condition: its positive part is the distance from the corner, and its
# negative part is the slack in the condition.


def untransformed(unknown: Unknown, variable: float) -> float:
    """The value of an unknown, from its transformed variable."""
    if unknown.at_least is not None:
        return unknown.at_least + max(variable, 0.0)
    if unknown.above is not None and unknown.below is not None:
        return unknown.above + (unknown.below - unknown.above) * expit(variable)
    if unknown.above is not None:
        return unknown.above + np.exp(variable)
    if unknown.below is not None:
        return unknown.below - np.exp(variable)
    return variable


def transformed(unknown: Unknown, value: float) -> float:
    """The transformed variable at which an unknown has this value."""
    if unknown.at_least is not None:
        return value - unknown.at_least
    if unknown.above is not None and unknown.below is not None:
        return float(logit((value - unknown.above) / (unknown.below - unknown.above)))
    if unknown.above is not None:
        return math.log(value - unknown.above)
    if unknown.below is not None:
        return math.log(unknown.below - value)
    return value


def typical_size(unknown: Unknown, variable: float) -> float:
    """The typical size of the transformed variable, which scales steps. For a log it is 1."""
    if unknown.above is not None or unknown.below is not None:
        return 1.0
    return max(abs(variable), abs(transformed(unknown, unknown.guess))) or 1.0


def residual(unknown: Unknown, variable: float, condition: float) -> float:
    """An unknown's condition, in the form that the solvers drive to zero.

    Past a corner, the variable stands for the net loss, which the condition must equal. A stock's
    rate of change becomes that of its transformed variable, so that a law like dK/dt = K (...) has
    no false root at K = 0.
    """
    if unknown.at_least is not None:
        return condition - min(variable, 0.0)
    if not unknown.stock or (unknown.above is None and unknown.below is None):
        return condition
    if unknown.above is not None and unknown.below is not None:
        return condition / ((unknown.below - unknown.above) * expit(variable) * expit(-variable))
    return condition / (np.exp(variable) if unknown.below is None else -np.exp(variable))


@dataclass(frozen=True, eq=False, kw_only=True)
class Flows:
    """What firms earn and pay per year, at given prices. S is the number of states.

    Flows are per unit of the firm's country's output or, in a model with `scaled = True`, per
    unit of the firm's own productivity. A scalar can stand for any array.

    Attributes
    ----------
    profits : (S, 2) of Home's and of Foreign's firm, or of the leader and the follower.
    costs : the R&D cost of each event whose rate is chosen, by the event's name. The event's
        country chooses: its incumbent, or for an entry event a potential entrant.
    fixed_rates : (S,) rates that no firm chooses, by the event's name. They add to a chosen rate.
    entry_costs : (S,) the cost of one entry, for entry events whose fixed rate is an unknown.
        It counts as R&D.
    payments : (S,) what an event's firm pays its rival each time that the event happens, such as a
        license fee. An entrant pays the firm that stays. It is a transfer, and not R&D.
    """

    profits: ArrayLike
    costs: Mapping[str, ResearchCost] = field(default_factory=dict)
    fixed_rates: Mapping[str, ArrayLike] = field(default_factory=dict)
    entry_costs: Mapping[str, ArrayLike] = field(default_factory=dict)
    payments: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcomes:
    """What is measured in each state. It feeds moments and panels, and moves no decision.

    Attributes
    ----------
    firms : (S, 2) arrays by name: `domestic_sales`, `export_sales`, `fringe_sales`,
        `domestic_markup`, `export_markup`, `employment`, and the `duty` that buyers pay on top of
        `export_sales`. Markups are gross, and both countries' sales must be in one unit. A closed
        economy has `sales`, `markup` and `employment` instead.
    means : (S,) arrays by name. The mean of each over lines becomes a moment.
    ratios : pairs of (S,) arrays by name. The ratio of their totals over lines becomes a moment.
        In a scaled model both are per unit of Home's productivity in the line.
    mixing : (S,) where firms play a mixed strategy, such as exporting with some probability, the
        chance that `mixed_firms` hold. Moments average over it, and a panel draws it at each date.
    mixed_firms : (S, 2) arrays by name, which then replace those of `firms`.
    """

    firms: Mapping[str, ArrayLike] = field(default_factory=dict)
    means: Mapping[str, ArrayLike] = field(default_factory=dict)
    ratios: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    mixing: ArrayLike | None = None
    mixed_firms: Mapping[str, ArrayLike] = field(default_factory=dict)
