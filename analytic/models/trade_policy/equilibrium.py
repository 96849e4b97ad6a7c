"""The trade policy model as a ladder game, and its balanced growth path (appendix D.1)."""

import warnings
from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from analytic.core.errors import ModelWarning, SolveError, require_convergence
from analytic.equilibrium.economy import Economy
from analytic.ladders.chain import generator, invariant_distribution
from analytic.ladders.event_table import EventTable, Firms
from analytic.ladders.game import Game, ResearchCost
from analytic.ladders.ladder import COUNTRIES, FOREIGN, HOME, PREFIXES, Event, Floats, Ladder
from analytic.models.trade_policy.markets import gaps, jump_chances, markets
from analytic.models.trade_policy.parameters import TradePolicy

_TOLERANCE = 1e-10
# The cap drives this model's spillovers, so some mass belongs there: up to 1.5% in the paper's
# calibrations, and 4.5% under its best subsidy.
_LARGE_MASS_AT_CAP = 0.05
_REMEDY = "There may be no balanced growth path here; try higher R&D costs or lower subsidies."


def build_ladder(parameters: TradePolicy) -> Ladder:
    """The ladder of Home's lead. An innovation at the cap spills over and lifts both firms."""
    cap, gap, chances = parameters.max_gap, gaps(parameters), jump_chances(parameters)
    events = []
    for kind in ("incumbent", "entrant"):
        for country, sign in zip(COUNTRIES, (1, -1), strict=True):
            lead = sign * gap[:, None]
            reached = np.maximum(gap[1:], lead + 1)
            home_steps, foreign_steps = (reached - lead, lead == cap)[::sign]
            events.append(
                Event(
                    f"{country}_{kind}",
                    to=cap + sign * np.minimum(reached, cap),
                    country="home" if sign == 1 else "foreign",
                    entry=kind == "entrant",
                    home_steps=home_steps,
                    foreign_steps=foreign_steps,
                    probability=chances[None],
                )
            )
    return Ladder({"gap": gap}, events, parameters.step_size)


def build_game(parameters: TradePolicy) -> Game:
    """The R&D game per unit of own quality (eqs. 4, 5 and 15-17). Entrants get no subsidy."""
    ladder, costs = build_ladder(parameters), {}
    for country, prefix in zip(COUNTRIES, PREFIXES, strict=True):
        paid = {"incumbent": 1 - getattr(parameters, f"{prefix}subsidy"), "entrant": 1.0}
        for kind, share in paid.items():
            curvature = getattr(parameters, f"{kind}_curvature")
            scale = share * getattr(parameters, f"{prefix}{kind}_cost") / curvature
            costs[f"{country}_{kind}"] = ResearchCost(scale, curvature)
    fixed = np.zeros((ladder.size, len(ladder.names)))
    return Game(ladder, markets(parameters).profits, costs, fixed, scaled=True)


def build_table(parameters: TradePolicy, game: Game, rates: Floats) -> EventTable:
    """The event table. R&D is at full cost, and employment is spending on variable inputs."""
    market, beta = markets(parameters), parameters.factor_share
    rd = game.spending(rates) / (1 - np.array([parameters.subsidy, parameters.foreign_subsidy]))
    markup = np.full_like(rd, 1 / (1 - beta))
    inputs = (1 - beta) * (market.domestic + market.exports)
    firms = Firms(market.domestic, market.exports, markup, markup, np.zeros_like(rd), inputs, rd)
    flows = {
        "gdp": market.gdp,
        "wages": market.wages,
        "domestic_sales": market.domestic * market.quality,
        "exports": market.exports * market.quality,
        "incumbent_rd": rd * market.quality,
        "entrant_rd": game.spending(rates, entrants=True) * market.quality,
    }
    scaled = {
        prefix + name: flow[:, country]
        for country, prefix in enumerate(PREFIXES)
        for name, flow in flows.items()
    }
    counts = {
        "gap": game.ladder.gap.astype(float),
        "exporter": (market.exports[:, HOME] > 0).astype(float),
        "foreign_exporter": (market.exports[:, FOREIGN] > 0).astype(float),
    }
    return EventTable(game.ladder, rates, firms, scaled | counts, _formulas, frozenset(scaled))


def _formulas(mean: Mapping[str, Floats]) -> dict[str, Floats]:
    moments = {"mean_gap": mean["gap"], "relative_gdp": mean["gdp"] / mean["foreign_gdp"]}
    for own, rival in (PREFIXES, PREFIXES[::-1]):
        gdp, imports = mean[f"{own}gdp"], mean[f"{rival}exports"]
        exports, domestic = mean[f"{own}exports"], mean[f"{own}domestic_sales"]
        moments |= {
            f"{own}rd_share": (mean[f"{own}incumbent_rd"] + mean[f"{own}entrant_rd"]) / gdp,
            f"{own}incumbent_rd_share": mean[f"{own}incumbent_rd"] / gdp,
            f"{own}export_share": exports / (exports + domestic),
            f"{own}exports_to_gdp": exports / gdp,
            # A line has one seller in each market, so its import share is zero or one.
            f"{own}import_share": mean[f"{rival}exporter"],
            f"{own}imports_to_spending": imports / (imports + domestic),
            f"{own}exporter_share": mean[f"{own}exporter"],
            f"{own}wage_share": mean[f"{own}wages"] / gdp,
        }
    return moments


def _quality_growth(ladder: Ladder, rates: Floats, country: int = HOME) -> tuple[float, Floats]:
    """Yearly growth of a country's mean quality, and the shares of it by gap that it keeps."""
    roots, vectors = np.linalg.eig(generator(ladder, rates, weighted_by=country).toarray().T)
    largest = roots.real.argmax()
    shares = np.abs(vectors[:, largest].real)
    return float(roots[largest].real), shares / shares.sum()


def _clear_bond_market(parameters: TradePolicy, game: Game) -> tuple[float, Floats, int]:
    """The interest rate r = ρ + ψg, values at that rate, and the Newton steps taken."""
    solved: dict[float, tuple[float, Floats, int]] = {}

    def excess(rate: float) -> float:
        if rate not in solved:
            guess = solved[min(solved, key=lambda r: abs(r - rate))][1] if solved else None
            values, steps = game.solve(rate, guess)
            growth = _quality_growth(game.ladder, game.rates(values))[0]
            wanted = parameters.discount_rate + parameters.risk_aversion * growth
            solved[rate] = rate - wanted, values, steps
        return solved[rate][0]

    # Values may be infinite at low rates, so the bracket is approached from above.
    low = high = parameters.discount_rate + 0.05
    while excess(high) < 0 and high < 1e3:
        low, high = high, 2 * high
    cut = 0.3
    while excess(low) > 0 and low > parameters.discount_rate / 2 and cut > 0.01:
        try:
            excess((1 - cut) * low)
            low, high = (1 - cut) * low, low
        except SolveError:
            cut /= 2
    if not excess(low) <= 0 <= excess(high):
        raise SolveError(f"no interest rate satisfies the Euler equation. {_REMEDY}")
    rate = brentq(excess, low, high, xtol=1e-14, disp=False)
    excess(rate)
    return rate, solved[rate][1], sum(steps for *_, steps in solved.values())


def warn_of_crowded_cap(economy: Economy) -> None:
    """Warn if much of the economy sits at the largest gap, by lines or by quality."""
    lines, quality = (economy.diagnostics[name] for name in ("mass_at_cap", "quality_mass_at_cap"))
    if max(lines, quality) > _LARGE_MASS_AT_CAP:
        message = (
            f"{lines:.1%} of lines sit at max_gap, with {quality:.1%} of a country's quality, "
            "so results depend on that cap"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)


def solve(parameters: TradePolicy) -> Economy:
    """`solve_quietly`, with a warning if the cap binds."""
    economy = solve_quietly(parameters)
    warn_of_crowded_cap(economy)
    return economy


def solve_quietly(parameters: TradePolicy) -> Economy:
    """The balanced growth path. Values are per unit of own quality; Home's mean quality is one."""
    game = build_game(parameters)
    interest_rate, values, steps = _clear_bond_market(parameters, game)
    rates = game.rates(values)
    growth, quality = _quality_growth(game.ladder, rates)
    euler = interest_rate - parameters.discount_rate - parameters.risk_aversion * growth
    residual = max(game.error(values, interest_rate), abs(euler))
    require_convergence("the search for the interest rate", residual, _TOLERANCE, _REMEDY)
    if interest_rate <= growth:
        raise SolveError(
            f"no equilibrium exists: growth of {growth:.2%} is above the interest rate, so "
            "utility is unbounded. Try a higher discount_rate or risk_aversion."
        )
    table = build_table(parameters, game, rates)
    totals = _formulas({name: quality @ flow for name, flow in table.quantities.items()})
    for country, prefix in zip(COUNTRIES, PREFIXES, strict=True):
        if not (spent := totals[f"{prefix}rd_share"]) < 1:
            raise SolveError(
                f"no equilibrium exists: R&D would take {spent:.0%} of {country.title()}'s GDP. "
                "Try higher R&D costs or lower subsidies."
            )

    matrix = generator(game.ladder, rates)
    distribution = invariant_distribution(matrix)
    levels = np.divide(quality, distribution, out=np.ones_like(quality), where=distribution > 0)
    cutoffs = markets(parameters).cutoffs
    foreign_quality = _quality_growth(game.ladder, rates, FOREIGN)[1]
    diagnostics = {
        "method": "newton",
        "iterations": steps,
        "residual": residual,
        "distribution_residual": float(np.abs(distribution @ matrix).max()),
        "mass_at_cap": float(distribution[0] + distribution[-1]),
        "quality_mass_at_cap": float(max(q[0] + q[-1] for q in (quality, foreign_quality))),
        "export_cutoff": int(cutoffs[HOME]),
        "foreign_export_cutoff": int(cutoffs[FOREIGN]),
    }
    prices = {"interest_rate": interest_rate}
    return Economy(parameters, table, distribution, values, diagnostics, prices, levels)
