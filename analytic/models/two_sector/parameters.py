"""Parameters of the two-sector model, from Table 8."""

from tradeladder.core.parameters import Parameters, parameter


class TwoSectorParameters(Parameters):
    """Two mirror-image countries, each with more labor in one of two sectors."""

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
        True, "", "whether export labor is divided by τ, so that melted goods need none"
    )
    discount_rate: float = parameter(0.02, "ρ", "time preference, per year", gt=0, le=1)
    max_gap: int = parameter(6, "n̄", "most steps one leader can be ahead", ge=1, le=60)
