"""The event table: a solved product line as data. Exact moments and both engines work from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.ladders.ladder import FOREIGN, HOME, Floats, Ladder, has_owners
from tradeladder.core.panel_statistics import TIE as TIE
from tradeladder.core.read_only import Guarded, read_only

Formulas = Callable[[Mapping[str, Floats]], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class Firms(Guarded):
    """What each country's firm does, as (S, 2) arrays. Flows are per year.

    `fringe_sales` are those of the firm's own country's fringe, whose markup is one. `rd` is the
    incumbent's spending. A markup is ignored where its sales are zero, but must be finite. `duty`
    is what buyers pay on top of `export_sales`.
    """

    domestic_sales: Floats
    export_sales: Floats
    domestic_markup: Floats
    export_markup: Floats
    fringe_sales: Floats
    employment: Floats
    rd: Floats
    duty: Floats | float = 0.0

    @property
    def imports(self) -> Floats:
        """What buyers in each country pay for the other country's good, duty included."""
        return (self.export_sales + self.duty)[:, ::-1]

    @property
    def market_size(self) -> Floats:
        """All spending on the line in each country's market."""
        return self.domestic_sales + self.fringe_sales + self.imports

    @property
    def sales_in_home_market(self) -> Floats:
        """What Home's buyers pay for each firm's good, duty included."""
        return np.column_stack([self.domestic_sales[:, HOME], self.imports[:, HOME]])

    def sells_most(self, firm: int) -> NDArray[np.bool_]:
        """(S,) whether a firm is the top seller in the Home market. A tie goes to it."""
        sales = self.sales_in_home_market
        return sales[:, firm] >= sales[:, 1 - firm] * (1 - TIE)

    @property
    def home_sells_most(self) -> NDArray[np.bool_]:
        """`sells_most` of Home's firm."""
        return self.sells_most(HOME)

    def columns(self) -> dict[str, Floats]:
        """The arrays by name."""
        names = [column.name for column in fields(self)]
        return {name: getattr(self, name) for name in names if name != "duty" or np.any(self.duty)}

    def in_home_units(self, ladder: Ladder, scaled: bool) -> "Firms":
        """If flows are `scaled` by each firm's own productivity, the same per unit of Home's."""
        if not scaled:
            return self
        flows = {name: v for name, v in self.columns().items() if "markup" not in name}
        return replace(self, **{name: v * ladder.relative_level.T for name, v in flows.items()})


@dataclass(frozen=True, eq=False)
class FirmsInOneMarket(Firms):
    """The two firms of a closed economy. All their sales are domestic, and in the same market."""

    @property
    def market_size(self) -> Floats:
        """All spending on the line, in both columns."""
        return self.domestic_sales + self.domestic_sales[:, ::-1]

    @property
    def sales_in_home_market(self) -> Floats:
        """Both firms' sales, since Home's market is the only one."""
        return self.domestic_sales


class Viewpoint(NamedTuple):
    """A line as seen from one of its firms, for the statistics that follow firms between dates.

    Attributes
    ----------
    firm : HOME or FOREIGN.
    on_top : for each turnover moment that is defined, (S,) where this firm leads or ties.
    employment : (S,) the firm's, averaged over a mixed equilibrium's outcomes.
    """

    firm: int
    on_top: Mapping[str, NDArray[np.bool_]]
    employment: Floats


@dataclass(frozen=True, eq=False)
class EventTable(Guarded):
    """A ladder with the rate of each event, and what is measured in each state.

    Attributes
    ----------
    rates : (S, K) events per year.
    firms : the firms' outcomes in each state.
    quantities : (S,) arrays whose means over lines feed `formulas`.
    formulas : turns a mapping of those means (scalars or arrays) into moments. It must be a
        module-level function, or a `functools.partial` of one, so that it pickles.
    scaled : names of quantities given per unit of Home's productivity in the line. If there are
        any, flows in `firms` are per unit of the firm's own productivity, and growth is that of
        mean productivity instead of mean log productivity.
    home_leads : where Home has an open economy's technology leader; by default, at a gap >= 0.
    mixed_firms, mixing : in a mixed equilibrium, the outcomes that replace `firms` with
        probability `mixing` (S,), drawn afresh at each observation.
    expansion : if the table `has_owners`, (S, K, 2) the successes a year of one product in each
        state and place. A line that an expansion takes goes to the owner of a product drawn in
        proportion to these.
    """

    ladder: Ladder
    rates: Floats
    firms: Firms
    quantities: Mapping[str, Floats]
    formulas: Formulas
    scaled: frozenset[str] = field(default_factory=frozenset)
    home_leads: NDArray[np.bool_] | None = None
    mixed_firms: Firms | None = None
    mixing: Floats | None = None
    expansion: Floats | None = None

    @property
    def has_owners(self) -> bool:
        """Whether a firm differs from a place in a line, since firms expand or places are empty."""
        return has_owners(self.ladder)

    @property
    def closed(self) -> bool:
        """Whether both firms belong to one economy, so that Home and Foreign are mere labels."""
        return isinstance(self.firms, FirmsInOneMarket)

    def __post_init__(self) -> None:
        # Any event with a rate takes a part of the draws, so a zero's last bits must not count.
        is_subnormal = (self.rates != 0) & (np.abs(self.rates) < np.finfo(float).tiny)
        if is_subnormal.any():
            object.__setattr__(self, "rates", np.where(is_subnormal, 0.0, self.rates))
        super().__post_init__()

    @cached_property
    def outcome_rates(self) -> Floats:
        """(S, K, J) rate of each outcome of each event, per year."""
        return self.rates[:, :, None] * self.ladder.probability

    @cached_property
    def viewpoints(self) -> tuple[Viewpoint, ...]:
        """Home's firm's, and in a closed economy its rival's too. Statistics are means over them.

        Each gives ties to its own firm, so in the mean of the two a tie splits the lead equally.
        """
        firms = (HOME, FOREIGN) if self.closed else (HOME,)
        return tuple(Viewpoint(one, self._on_top(one), self._employment(one)) for one in firms)

    @property
    def employment(self) -> Floats:
        """(S,) Home's firm's employment, averaged over a mixed equilibrium's outcomes."""
        return self.viewpoints[HOME].employment

    @property
    def rankings(self) -> dict[str, NDArray[np.bool_]]:
        """For each turnover moment that is defined, the states where Home's firm is on top."""
        return dict(self.viewpoints[HOME].on_top)

    def _employment(self, firm: int) -> Floats:
        pure = self.firms.employment[:, firm]
        if self.mixed_firms is not None and self.mixing is not None:
            pure = pure + self.mixing * (self.mixed_firms.employment[:, firm] - pure)
        return read_only(pure)

    def _on_top(self, firm: int) -> dict[str, NDArray[np.bool_]]:
        def sells_most(firms: Firms) -> NDArray[np.bool_]:
            return firms.in_home_units(self.ladder, bool(self.scaled)).sells_most(firm)

        leads = self.ladder.gap >= 0 if firm == HOME else self.ladder.gap <= 0
        on_top = {
            "top_seller_turnover": sells_most(self.firms),
            "technology_leader_turnover": leads if self.home_leads is None else self.home_leads,
        }
        has_top_seller = self.firms.market_size.any()
        if self.mixed_firms is not None and self.mixing is not None:
            disputed = sells_most(self.mixed_firms) != on_top["top_seller_turnover"]
            has_top_seller &= not (disputed & (self.mixing > 0)).any()
        if not has_top_seller:
            del on_top["top_seller_turnover"]
        # A line's only firm is on top, even where it sells nothing or is behind.
        own, rival = self.ladder.occupied[:, firm], self.ladder.occupied[:, 1 - firm]
        return {name: read_only(own & (states | ~rival)) for name, states in on_top.items()}

    @property
    def trend_levels(self) -> Floats:
        """(2, S) the productivity behind `growth` and `foreign_growth`, over Home's firm's.

        That is each country's own. In a closed economy both are the frontier: the better firm's.
        """
        levels = self.ladder.relative_level
        return np.tile(levels.max(axis=0), (2, 1)) if self.closed else levels

    @property
    def unit_levels(self) -> Floats:
        """(S,) Home's productivity in lines of which only the state is given.

        It is one, unless productivity weighs the lines of a closed economy. Then the frontier's
        is one, so that a line's weight does not depend on which firm is called Home.
        """
        return 1 / self.trend_levels[HOME] if self.scaled else np.ones(self.ladder.size)
