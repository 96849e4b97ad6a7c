"""Parameters of the trade policy model, from Table 2."""

from typing import Literal

from tradeladder.core.parameters import Parameters, parameter


class TradePolicyParameters(Parameters):
    """The US (Home) and the other advanced economies (Foreign), under the policy of 1975-81."""

    step_size: float = parameter(0.0149, "λ-1", "net quality gain of one step", ge=1e-6, le=1)
    jump_curvature: float = parameter(
        1.35, "φ", "how fast long jumps become less likely", ge=0, le=100
    )
    incumbent_cost: float = parameter(0.64, "α_A", "scale of Home incumbents' R&D cost", gt=0)
    foreign_incumbent_cost: float = parameter(1.14, "α_B", "the same abroad", gt=0)
    entrant_cost: float = parameter(44.6, "α̃_A", "scale of Home entrants' R&D cost", gt=0)
    foreign_entrant_cost: float = parameter(8.77, "α̃_B", "the same abroad", gt=0)
    incumbent_curvature: float = parameter(2.0, "γ", "curvature of incumbents' R&D cost", gt=1)
    entrant_curvature: float = parameter(2.0, "γ̃", "curvature of entrants' R&D cost", gt=1)
    tariff: float = parameter(0.08, "τ_A", "net tariff on Home's imports", ge=0, le=1000)
    foreign_tariff: float = parameter(0.08, "τ_B", "net tariff on Home's exports", ge=0, le=1000)
    subsidy: float = parameter(
        0.053, "s_A", "share of Home incumbents' R&D that the state pays", ge=-1, lt=1
    )
    foreign_subsidy: float = parameter(0.038, "s_B", "the same abroad", ge=-1, lt=1)
    risk_aversion: float = parameter(2.0, "ψ", "curvature of utility", gt=0, le=20)
    factor_share: float = parameter(
        0.5, "β", "share of the fixed factor in final output", ge=0.05, lt=1
    )
    marginal_cost: float = parameter(0.5, "η", "cost of one intermediate good", ge=1e-3, le=1000)
    trade_cost: float = parameter(1.114, "1+κ", "gross iceberg cost", ge=1, le=1000)
    discount_rate: float = parameter(0.01, "ρ", "time preference, per year", gt=0, le=1)
    max_gap: int = parameter(16, "m̄", "most steps a firm can be ahead", ge=1, le=100)
    tariff_rebate: Literal["none", "units", "cost", "value", "as_printed"] = parameter(
        "none", "", "base of the tariff revenue that households get back (section 7.5)"
    )
    labor_in_intermediates: bool = parameter(
        False, "", "whether intermediate goods are made with labor (appendix E)"
    )
