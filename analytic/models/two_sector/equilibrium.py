"""The two-sector model's balanced growth path as an event table, with Table 9's moments."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import generator, long_run_lines
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import TOLERANCE
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.models.two_sector.conditions import REMEDY, Candidate, Conditions, both
from analytic.models.two_sector.cournot import SPENDING, export_threshold
from analytic.models.two_sector.parameters import TwoSectorParameters
from analytic.models.two_sector.wage_path import Statics
from analytic.moments.markets import market_moments, market_quantities
from analytic.solvers.roots import differences
from tradeladder.core.errors import SolveError, require_convergence
from tradeladder.core.storage import Record

_SECTORS = 2  # Each has a unit mass of lines, so a country's total is twice the mean over lines.


def solve(parameters: TwoSectorParameters) -> Economy:
    """The balanced growth path. Values are per unit of one country's output."""
    conditions = Conditions(parameters)
    found, steps = conditions.search()
    ladder = conditions.ladder
    matrix = generator(ladder, found.rates)
    # No line changes sector, so equal masses at the start keep half of the lines in each.
    distribution = long_run_lines(ladder, found.rates, start=np.ones(ladder.size))
    masses = _SECTORS * distribution

    surplus = conditions.entry_surplus(found.values[:, HOME], masses)
    residuals = {
        "hjb_residual": found.game.error(found.values, parameters.discount_rate),
        "entry_residual": float(np.where(found.entry > 0, abs(surplus), surplus.clip(0)).max()),
        "labor_residual": abs(float(conditions.excess_labor_demand(found.statics, masses))),
        "distribution_residual": float(np.abs(distribution @ matrix).max()),
    }
    residual = float(np.max(list(residuals.values())))
    require_convergence("the search for entry and the wage", residual, TOLERANCE, REMEDY)

    spent = conditions.spending(found.statics, masses, *conditions.home_rates(found.rates))
    if not spent < 1:
        raise SolveError(
            f"no equilibrium exists: R&D and export costs would take {spent:.0%} of output. "
            "Try higher R&D costs."
        )
    diagnostics = {
        "method": "relaxation, then Powell's hybrid method",
        "iterations": steps,
        "residual": residual,
        **residuals,
        "mass_at_cap": float(distribution[abs(ladder.gap) == parameters.max_gap].sum()),
        **_export_pattern(conditions, found.statics.exporting),
    }
    return _economy(conditions, found, distribution, diagnostics)


def linearized(
    parameters: TwoSectorParameters, solved: Economy
) -> Callable[[TwoSectorParameters], Economy]:
    """From nearby parameters to their economy, by Newton steps with the solution's Jacobian."""
    conditions = Conditions(parameters)
    unknowns = conditions.unknowns_of(solved)
    left_over = conditions.residuals(unknowns)
    # Where profits are flat, R&D has a kink at a gain of zero. Central differences treat the two
    # values in a gain alike, so that the kink cancels when both move together.
    sides = [differences(conditions.residuals, unknowns, left_over, n) for n in (1e-7, -1e-7)]
    factors = lu_factor(np.mean(sides, axis=0))

    def nearby(changed: TwoSectorParameters) -> Economy:
        moved = Conditions(changed)
        near = unknowns
        for _ in range(2):  # The second step removes the error that the kink leaves in the first.
            near = near - lu_solve(factors, moved.residuals(near) - left_over)
        found = moved.candidate(near)
        return _economy(moved, found, moved.masses(found.rates) / _SECTORS, {})

    return nearby


def _economy(
    conditions: Conditions, found: Candidate, distribution: Floats, diagnostics: Record
) -> Economy:
    parameters = conditions.parameters
    table = build_table(conditions, found.statics, found.rates, _SECTORS * distribution)
    growth = float(conditions.ladder.home_log_growth(distribution, found.rates))
    prices = {
        "relative_wage": float(np.exp(found.statics.log_wage)),
        "interest_rate": parameters.discount_rate + growth,
    }
    return Economy(parameters, table, distribution, found.values, diagnostics, prices)


def _export_pattern(conditions: Conditions, exporting: Floats) -> Record:
    """σ*, and each sector's lowest exporting gap with its probability; None if nobody exports."""
    pattern: dict[str, Any] = {"export_threshold": export_threshold(conditions.parameters)}
    for sector, chances in zip("ab", exporting.reshape(_SECTORS, -1), strict=True):
        first = np.argmax(chances > 0)
        trades = chances.any()
        pattern[f"first_exporting_gap_{sector}"] = (
            int(conditions.ladder.gap[first]) if trades else None
        )
        pattern[f"marginal_export_probability_{sector}"] = float(chances[first]) if trades else None
    return pattern


def _firms(
    conditions: Conditions, statics: Statics, rd: Floats, masses: Floats, exports: Floats
) -> Firms:
    """Outcomes if Home's leaders export where `exports` is one. A country's labor force is one."""
    wages = conditions.wages(statics, masses)
    market = conditions.path.abroad(statics.log_wage, exports)
    wage_bill = market.local.cost[::-1] + conditions.path.export_labor * market.exporter.cost
    return Firms(
        domestic_sales=both(SPENDING * market.local.share[::-1]),
        export_sales=both(SPENDING * market.exporter.share),
        domestic_markup=both(market.local.markup[::-1]),
        export_markup=both(market.exporter.markup),
        fringe_sales=both(SPENDING * market.fringe_share[::-1]),
        employment=both(wage_bill / wages.repeat(len(masses) // _SECTORS)),
        rd=both(rd),
    )


def build_table(
    conditions: Conditions, statics: Statics, rates: Floats, masses: Floats
) -> EventTable:
    """The table at one date. `masses` sum to one in each sector, and set the wages."""
    parameters = conditions.parameters
    ladder = conditions.ladder
    exporting = statics.exporting
    research, entry = conditions.home_rates(rates)
    rd = conditions.research_cost(research)
    firms = _firms(conditions, statics, rd, masses, np.floor(exporting))
    with_marginal = _firms(conditions, statics, rd, masses, np.ceil(exporting))
    mixing = both(exporting % 1).max(axis=1)
    pure = _quantities(firms)
    mixed = _quantities(with_marginal)
    quantities = {name: pure[name] + mixing * (mixed[name] - pure[name]) for name in pure}
    in_a = ladder.states["sector"] == "A"
    quantities |= {
        "rd": rd + parameters.entry_cost * entry,
        "printed_growth": parameters.step_size * (research + entry),
    }
    return EventTable(
        ladder,
        rates,
        firms,
        quantities,
        _formulas,
        # A tie goes to the country with more labor in the sector.
        home_leads=(ladder.gap > 0) | ((ladder.gap == 0) & (in_a == (parameters.labor_ratio >= 1))),
        mixed_firms=with_marginal if mixing.any() else None,
        mixing=mixing if mixing.any() else None,
    )


def _quantities(firms: Firms) -> dict[str, Floats]:
    quantities = market_quantities(firms)
    in_a = np.repeat([1.0, 0.0], len(firms.rd) // _SECTORS)
    for sector, inside in (("a", in_a), ("b", 1 - in_a)):
        for name in ("sales", "sales_times_markup"):
            quantities[f"{name}_{sector}"] = inside * quantities[name]
    quantities["exports_a"] = in_a * firms.export_sales[:, HOME]
    quantities["imports_a"] = in_a * firms.export_sales[:, FOREIGN]
    return quantities


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    moments = market_moments(mean)
    # Wages differ by sector, so shares of cost are not shares of employment.
    del moments["fringe_employment_share"]
    return {
        "growth_as_printed": mean["printed_growth"],
        "rd_share": _SECTORS * mean["rd"],
        **moments,
        "average_markup_a": mean["sales_times_markup_a"] / mean["sales_a"],
        "average_markup_b": mean["sales_times_markup_b"] / mean["sales_b"],
        # The inverse of Table 9's ratio, which is infinite at Table 8.
        "import_export_ratio_a": mean["imports_a"] / mean["exports_a"],
    }
