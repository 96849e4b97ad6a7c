"""The two-sector model as users meet it. Mixed exporting needs solvers of its own."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

from analytic.equilibrium.driver import checked_transition
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import StartLike, Transition
from analytic.models.two_sector import equilibrium
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.transition import TwoSectorPaths
from tradeladder.core.catalogue import GROSS, LADDER_MOMENTS, MARKET_MOMENTS, RATIO, Moment, shared
from tradeladder.core.members import DECLARED, overrides, warn_of_naming_mistakes
from tradeladder.core.parameters import Preset, Schedule

_FOOTNOTE_17 = {
    "step_size": 0.1,
    "incumbent_cost": 2,
    "entry_cost": 1,
    "elasticity": 1.5,
    "trade_cost": 1.5,
    "export_cost": 0.1,
    "fringe_gap": 2,
    "labor_ratio": 2,
    "foreign_weight": 1,
    "fringe_weight": 1,  # Assumed: the footnote gives no weight for the fringe.
    "max_gap": 10,
}


_MOMENTS = (
    *LADDER_MOMENTS,
    *MARKET_MOMENTS,
    *shared("growth_as_printed", "relative_wage"),
    *(
        Moment(
            f"average_markup_{sector.lower()}",
            f"Average markup in sector {sector}",
            GROSS,
            f"the average markup of Home's producers in sector {sector}, exports included",
        )
        for sector in "AB"
    ),
    Moment(
        "import_export_ratio_a",
        "Imports over exports in sector A",
        RATIO,
        "Home's imports over its exports in sector A; left out if it exports nothing there",
    ),
)


class TwoSector(TwoSectorParameters):
    """Two mirror-image countries, each with more labor in one of two sectors.

    A quality-ladder model with comparative advantage (Cavenaile, Roldan-Blanco and Schmitz 2019).
    Each line's two leaders play a Cournot game beside a competitive fringe, and pay a fixed cost to
    export. Entry is free. The state is the line's sector and the gap between its leaders, in steps.
    """

    model_name: ClassVar[str] = "two_sector"
    source: ClassVar[str] = "Cavenaile, Roldan-Blanco and Schmitz (June 2019 draft)"
    other_presets: ClassVar[Mapping[str, Preset]] = {
        "two_sector_example": Preset("The example of footnote 17", _FOOTNOTE_17)
    }
    own_moments: ClassVar[Sequence[Moment]] = _MOMENTS

    def solve(self) -> Economy:
        """Find the balanced growth path.

        Returns
        -------
        An `Economy`. Where no equilibrium in pure strategies exists, firms export with a
        probability.
        """
        warn_of_naming_mistakes(self)
        return equilibrium.solve(self)

    def solve_path(
        self,
        schedule: Schedule,
        *,
        start: StartLike | None = None,
        step: float | None = None,
        **options: Any,
    ) -> Transition:
        """The transition under a schedule of parameters. Users call `solve_transition`.

        Parameters
        ----------
        schedule : pairs of a year and the parameters that hold from then on, starting at year 0.
        start, step, options : as in `solve_transition`.

        Returns
        -------
        The perfect-foresight path, with its `baseline`.
        """
        warn_of_naming_mistakes(self)
        return checked_transition(self, TwoSectorPaths(self, start), schedule, step)

    def mirror(self) -> list[int]:
        """Foreign stands in the other sector, at the opposite gap, as Home does here."""
        return list(reversed(range(2 * (2 * self.max_gap + 1))))

    def has_welfare(self) -> bool:
        """Households have log utility."""
        return True

    def _unseen_by_solver(self) -> Collection[str]:
        return (*DECLARED, "risk_aversion")

    # The capability `Linearizable`.

    def _linearized(self, solved: Economy) -> Callable[[Any], Economy] | None:
        return None if "solve" in overrides(type(self)) else equilibrium.linearized(self, solved)
