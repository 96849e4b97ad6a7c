"""Parameters of the two-sector model: Table 8, and the example of footnote 17."""

from typing import TYPE_CHECKING, ClassVar

from analytic.core.parameters import Parameters, parameter

if TYPE_CHECKING:
    from analytic.equilibrium.economy import Economy


class TwoSector(Parameters):
    """Two mirror-image countries, each with more labor in one of two sectors."""

    model_name: ClassVar[str] = "two_sector"
    source: ClassVar[str] = "Cavenaile, Roldan-Blanco and Schmitz (June 2019 draft)"

    step_size: float = parameter(0.3622, "λ", "net productivity gain of one step", gt=0, le=10)
    incumbent_cost: float = parameter(8.2362, "χ", "scale of incumbents' R&D cost", gt=0)
    incumbent_curvature: float = parameter(2.0, "ψ", "curvature of incumbents' R&D cost", gt=1)
    entry_cost: float = parameter(0.913, "ν", "cost of one entry, in years of output", ge=0.01)
    elasticity: float = parameter(14.5, "η", "substitution within a line", gt=1, le=100)
    trade_cost: float = parameter(1.16, "τ", "gross iceberg cost", ge=1, le=1000)
    export_cost: float = parameter(0.068, "κ", "fixed cost of exporting, share of output", ge=0)
    fringe_gap: float = parameter(
        1.4515, "n_C", "steps by which each fringe trails its own leader", ge=0, le=60
    )
    labor_ratio: float = parameter(
        1.6494, "L_A^H/L_A^F", "Home's labor in sector A over Foreign's", ge=0.001, le=1000
    )
    domestic_weight: float = parameter(1.0, "ω_dom", "demand weight of the local leader", gt=0)
    foreign_weight: float = parameter(0.2388, "ω_for", "demand weight of the exporter", gt=0)
    fringe_weight: float = parameter(1.0735, "ω_comp", "demand weight of the fringe", gt=0)
    constant_markups: bool = parameter(
        False, "", "whether leaders charge η/(η-1) whatever their share (appendix B.2)"
    )
    export_labor_as_printed: bool = parameter(
        True, "", "whether export labor is divided by τ as in (25), so melted goods need none"
    )
    discount_rate: float = parameter(0.02, "ρ", "time preference, per year", gt=0, le=1)
    max_gap: int = parameter(6, "n̄", "most steps one leader can be ahead", ge=1, le=60)

    def solve(self) -> "Economy":
        """Find the balanced growth path, with mixed exporting if no pure equilibrium is there."""
        from analytic.models.two_sector.equilibrium import solve

        return solve(self)


PRESETS = {
    "two_sector": TwoSector(),
    "two_sector_example": TwoSector(
        step_size=0.1,
        incumbent_cost=2,
        entry_cost=1,
        elasticity=1.5,
        trade_cost=1.5,
        export_cost=0.1,
        fringe_gap=2,
        labor_ratio=2,
        foreign_weight=1,
        fringe_weight=1,  # Assumed: footnote 17 gives no weight for the fringe.
        max_gap=10,
    ),
}
