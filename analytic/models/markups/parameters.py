"""Parameters of the markups model, and the calibrations of Table C.1."""

from typing import TYPE_CHECKING, ClassVar

from analytic.core.parameters import Parameters, parameter

if TYPE_CHECKING:
    from analytic.equilibrium.economy import Economy


class Markups(Parameters):
    """Two symmetric countries whose leaders compete in prices and in R&D."""

    model_name: ClassVar[str] = "markups"
    source: ClassVar[str] = (
        "Cavenaile, Roldan-Blanco and Schmitz (2020), International Trade and Innovation "
        "Dynamics with Endogenous Markups"
    )

    step_size: float = parameter(0.0869, "λ", "net productivity gain of one step", gt=0, le=10)
    incumbent_cost: float = parameter(1.37, "χ_i", "scale of incumbents' R&D cost", gt=0)
    entrant_cost: float = parameter(23.179, "χ_e", "scale of entrants' R&D cost", gt=0)
    incumbent_curvature: float = parameter(2.0, "ψ_i", "curvature of incumbents' R&D cost", gt=1)
    entrant_curvature: float = parameter(2.0, "ψ_e", "curvature of entrants' R&D cost", gt=1)
    elasticity: float = parameter(11.161, "η", "substitution within a line", gt=1, le=1000)
    trade_cost: float = parameter(1.2746, "τ", "gross iceberg cost", ge=1)
    leader_weight: float = parameter(
        0.4928, "ω_H", "demand weight of each leader; the fringe has the rest", gt=0, lt=0.5
    )
    leader_catch_up: float = parameter(
        0.2348, "ξ", "free steps a year for the lagging leader", ge=0, le=100
    )
    fringe_catch_up: float = parameter(5.446, "ζ", "steps a year for the fringes", ge=0, le=100)
    export_cost: float = parameter(0.0, "κ", "fixed cost of exporting, share of output", ge=0)
    deduct_export_cost: bool = parameter(
        True, "", "whether exporters pay the fixed cost, or it only decides who exports"
    )
    discount_rate: float = parameter(0.02, "ρ", "time preference, per year", gt=0, le=1)
    max_gap: int = parameter(25, "n_max", "most steps a leader can be ahead", ge=1, le=120)

    def solve(self, method: str = "newton") -> "Economy":
        """Find the balanced growth path by "newton" or by the paper's "value_iteration"."""
        from analytic.models.markups.equilibrium import solve

        return solve(self, method)


_CALIBRATED = (
    "step_size incumbent_cost entrant_cost elasticity trade_cost leader_weight leader_catch_up "
    "fringe_catch_up"
)


def _column(*values: float) -> Markups:
    return Markups().replace(**dict(zip(_CALIBRATED.split(), values, strict=True)))


PRESETS = {
    "markups": Markups(),
    "markups_lower_markup": _column(0.0623, 0.607, 11.846, 15.6, 1.1874, 0.491, 0.332, 1.0),
    "markups_elasticity_7": _column(0.091, 1.416, 30, 7, 1.324, 0.4878, 0.2031, 5.0),
    "markups_elasticity_16": _column(0.084, 1.332, 20.248, 16, 1.242, 0.4953, 0.2544, 4.989),
    # The printed figures come out only if the cost decides who exports but is never paid.
    "markups_export_cost": _column(
        0.0747, 1.576, 24.21, 8.505, 1.2752, 0.4944, 0.204, 7.706
    ).replace(export_cost=0.038, deduct_export_cost=False),
}
