"""The event table: a solved product line as data. Exact moments and both engines work from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analytic.core.guarded import Guarded
from analytic.ladders.ladder import HOME, Floats, Ladder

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

    @property
    def home_sells_most(self) -> NDArray[np.bool_]:
        """Whether Home's firm is the top seller in the Home market. A tie goes to it."""
        own, rival = self.sales_in_home_market.T
        return own >= rival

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
    home_leads : where Home has the technology leader; by default, where the gap is 0 or more.
    mixed_firms, mixing : in a mixed equilibrium, the outcomes that replace `firms` with
        probability `mixing` (S,), drawn afresh at each observation.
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

    @property
    def closed(self) -> bool:
        """Whether both firms belong to one economy, so that Home and Foreign are mere labels."""
        return isinstance(self.firms, FirmsInOneMarket)

    @cached_property
    def outcome_rates(self) -> Floats:
        """(S, K, J) rate of each outcome of each event, per year."""
        return self.rates[:, :, None] * self.ladder.probability

    @cached_property
    def employment(self) -> Floats:
        """(S,) Home's firm's employment, averaged over a mixed equilibrium's outcomes."""
        pure = self.firms.employment[:, HOME]
        if self.mixed_firms is None or self.mixing is None:
            return pure
        return pure + self.mixing * (self.mixed_firms.employment[:, HOME] - pure)

    @cached_property
    def rankings(self) -> dict[str, NDArray[np.bool_]]:
        """For each turnover moment that is defined, the states where Home's firm is on top."""
        sells_most = self.firms.home_sells_most
        rankings = {
            "top_seller_turnover": sells_most,
            "technology_leader_turnover": (
                self.ladder.gap >= 0 if self.home_leads is None else self.home_leads
            ),
        }
        if self.mixed_firms is not None and self.mixing is not None:
            disputed = (self.mixed_firms.home_sells_most != sells_most) & (self.mixing > 0)
            if disputed.any():
                del rankings["top_seller_turnover"]
        if not self.firms.market_size.any():
            rankings.pop("top_seller_turnover", None)
        return rankings
