"""The world planner of the markups model: efficient labor and optimal R&D (appendix D)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special
from scipy.sparse.linalg import splu

from analytic.declared.system import System
from analytic.equilibrium.changes import require_solve_is_followed
from analytic.equilibrium.economy import Economy, warn_about_cap
from analytic.ladders.chain import generator, long_run_lines
from analytic.ladders.game import Game
from analytic.ladders.ladder import HOME, NOBODY, Floats, Ladder
from analytic.models.markups.model import Markups
from analytic.solvers.linearization import state_of
from tradeladder.core.caught_warnings import kept_warnings, with_warnings
from tradeladder.core.errors import InputError, SolveError, require_convergence
from tradeladder.core.larger_cap import CapCheck, check_cap
from tradeladder.core.members import overrides
from tradeladder.core.parameters import Parameters, keeps_warnings
from tradeladder.core.storage import Record, provenance
from tradeladder.reporting.kinds.plan import static_losses
from tradeladder.reporting.report import moment_labels
from tradeladder.reporting.results import Result

# Overrides that need not change the economics. Those of `solve` and `outcomes` are checked.
_HARMLESS = ("solve", "outcomes", "at_cap", "crowded_cap", "named_start", "observed_start")
_TOLERANCE = 1e-9
_REMEDY = "Try higher R&D costs, positive catch-up rates or a smaller max_gap."


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """The social planner's balanced growth path beside the market's, as `plan` returns it.

    S is the number of states, and K that of events.

    Attributes
    ----------
    market : the equilibrium at the same parameters.
    rates : (S, K) the planner's events per year.
    distribution : (S,) invariant share of lines in each state under those rates.
    shadow_values : (S,) ν, a state's worth in years of log consumption over that of level firms.
    moments : the planner's, under the names of the market's. Rates are per year.
    diagnostics : whether the planner is `dynamic`, the residuals of its Bellman equation and its
        resource constraint, and `mass_at_cap`.
    """

    kind = "plan"

    market: Economy
    rates: Floats
    distribution: Floats
    shadow_values: Floats
    moments: dict[str, float]
    diagnostics: Record

    def to_pandas(self) -> pd.DataFrame:
        """A row for each moment and for `mass_at_cap`, with the columns `market` and `planner`."""
        market = self.market.moments | {"mass_at_cap": self.market.diagnostics["mass_at_cap"]}
        planner = self.moments | {"mass_at_cap": self.diagnostics["mass_at_cap"]}
        columns = {"market": {name: market[name] for name in planner}, "planner": planner}
        return pd.DataFrame(columns).rename_axis("moment")

    def _data(self) -> xr.Dataset:
        """Both allocations by state, their moments, and the market's `misallocation`."""
        market, table = self.market, self.to_pandas()
        by_state = ("allocation", "state")
        rates = [market.table.rates, self.rates]
        masses = [market.distribution, self.distribution]
        dataset = misallocation(market).assign(
            rate=((*by_state, "event"), rates, {"units": "per year"}),
            distribution=(by_state, masses, {"units": "share of lines"}),
            shadow_value=("state", self.shadow_values.copy(), {"units": "years of log C"}),
            moments=(("moment", "allocation"), table.to_numpy(), {"units": "see moment_labels"}),
        )
        dataset.attrs = provenance(
            "plan",
            market.parameters,
            diagnostics=self.diagnostics,
            moment_labels=moment_labels(table.index, market.parameters),
        )
        return dataset.assign_coords(event=list(market.ladder.names), moment=list(table.index))

    @property
    def _model(self) -> Parameters:
        return self.market.parameters

    @cached_property
    def _cap_check(self) -> CapCheck:
        """What a larger cap moves: the planner's moments, and the market's beside them."""

        def figures(planned: Plan) -> dict[str, float]:
            market = {f"market_{name}": planned.market.moments[name] for name in planned.moments}
            return planned.moments | market | market_losses(planned)

        dynamic = self.diagnostics["dynamic"]
        return check_cap(
            self._model, figures(self), lambda larger: figures(plan(larger, dynamic=dynamic))
        )


def market_losses(planned: Plan) -> dict[str, float]:
    """The static losses of the market beside a plan, as shares of efficient output."""
    return static_losses(misallocation(planned.market))


def _solved(economy: Economy | Parameters) -> tuple[Economy, Markups]:
    parameters = economy.parameters if isinstance(economy, Economy) else economy
    if not isinstance(parameters, Markups):
        name = getattr(parameters, "model_name", type(parameters).__name__)
        raise InputError(f"the planner applies to the markups model, not to {name}")
    if parameters.export_cost > 0 and parameters.deduct_export_cost:
        raise InputError(
            "the planner's problem has no fixed cost of exporting; set export_cost to 0 or "
            "deduct_export_cost to false"
        )
    changed = [name for name in overrides(type(parameters), Markups) if name not in _HARMLESS]
    if getattr(parameters, "risk_aversion", 1) != 1:
        changed.append("risk_aversion")
    if not changed:
        require_solve_is_followed(parameters, "the planner's problem")
        economy = economy if isinstance(economy, Economy) else parameters.solve()
        if _has_the_models_firms(economy, parameters):
            return economy, parameters
        changed = ["outcomes"]
    raise InputError(
        f"in the model {parameters.model_name}, {' and '.join(f'`{name}`' for name in changed)} "
        "cannot take effect in the planner's problem, which has the equations of markups built in"
    )


def _has_the_models_firms(economy: Economy, parameters: Markups) -> bool:
    """Whether a subclass's `outcomes` leaves sales, markups and employment as they were."""
    if "outcomes" not in overrides(type(parameters), Markups):
        return True
    own = Markups.outcomes(parameters, state_of(System(parameters), economy).now).firms
    columns = economy.table.firms.columns()
    return all(np.allclose(columns[name], values) for name, values in own.items())


def _efficient_market(parameters: Markups, ladder: Ladder) -> tuple[Floats, Floats]:
    """Labor shares (S, 3) of (D.1)-(D.3), and log TFP (D.13) over the Home leader's."""
    eta, weight = parameters.elasticity, parameters.leader_weight
    relative = -ladder.log_step * np.column_stack(
        [np.zeros(ladder.size), ladder.states["home_lead"], ladder.gap]
    )
    relative[:, 2] -= np.log(parameters.trade_cost)
    appeal = np.log([weight, 1 - 2 * weight, weight]) + (eta - 1) * relative
    return special.softmax(appeal, axis=1), special.logsumexp(appeal, axis=1) / (eta - 1)


def misallocation(economy: Economy | Parameters) -> xr.Dataset:
    """What markups cost in output, at the market's own distribution of lines.

    `misallocation` is 1 - Y/Y*, where a star marks the planner's allocation of labor. One less it
    is the product of one less `within_lines` and one less `across_lines`. By state, `tfp_loss` is
    the line's 1 - TFP/TFP*, and `labor` is what each seller in the Home market employs; the planner
    gives every line one unit. The source is the 2020 paper's appendix D.1, (D.11) to (D.13).

    Parameters
    ----------
    economy : a solved `Markups` economy, or the model, which is then solved.

    Returns
    -------
    A dataset of those variables. Losses are fractions of efficient output.
    """
    economy, parameters = _solved(economy)
    ladder, mass = economy.ladder, economy.distribution
    market = parameters._market
    efficient_labor, efficient_tfp = _efficient_market(parameters, ladder)
    cost = np.insert(market.share / market.markup, 1, market.fringe_share, axis=1)
    line_cost = cost.sum(axis=1)
    wage = mass @ line_cost
    log_ratio = parameters._log_real_wage - np.log(line_cost) - efficient_tfp
    within, across = mass @ log_ratio, mass @ np.log(line_cost / wage)
    lost = {"units": "share of efficient output"}
    variables: dict[str, Any] = {
        "misallocation": ((), -np.expm1(within + across), lost),
        "within_lines": ((), -np.expm1(within), lost),
        "across_lines": ((), -np.expm1(across), lost),
        "tfp_loss": ("state", -np.expm1(log_ratio), lost),
        "labor": (
            ("allocation", "state", "seller"),
            [cost / wage, efficient_labor],
            {"units": "labor; the mean line has one"},
        ),
    }
    coordinates = {
        "state": np.arange(ladder.size),
        **{name: ("state", values.copy()) for name, values in ladder.states.items()},
        "allocation": ["market", "planner"],
        "seller": ["home_leader", "fringe", "foreign_leader"],
    }
    return xr.Dataset(variables, coordinates, provenance("misallocation", parameters))


@dataclass(frozen=True, eq=False)
class _Problem:
    """(D.17)-(D.18) at a given share of consumption in output, which prices R&D.

    `log_output` (S,) sums both countries' output against the leaders' mean log productivity, which
    keeps the problem symmetric. `reward` (K,) values the lasting gain from each event.
    """

    game: Game
    log_output: Floats
    reward: Floats
    discount: float

    def improve(self, values: Floats, consumption: float) -> tuple[Floats, Floats]:
        """The best rates (S, K) given ν, and the flow of welfare (S,) that they yield."""
        game, ladder = self.game, self.game.ladder
        gain = self.reward + values[ladder.target[..., 0]] - values[:, None]
        rates = game.fixed_rates.copy()
        for name, cost in game.costs.items():
            k = ladder.event(name)
            rates[:, k] += cost.best_rate(consumption * gain[:, k])
        spending = self.spending(rates).sum(axis=1) / consumption
        return rates, self.log_output + (rates * self.reward).sum(axis=1) - spending

    def spending(self, rates: Floats) -> Floats:
        """(S, 2) all R&D in each country, per unit of output."""
        return self.game.spending(rates) + self.game.spending(rates, entrants=True)

    def error(self, values: Floats, consumption: float) -> float:
        """How far (D.18) is from holding with one multiplier for all states, relative to flows."""
        rates, flow = self.improve(values, consumption)
        level = flow + generator(self.game.ladder, rates) @ values - self.discount * values
        return float(np.ptp(level) / max(np.abs(flow).max(), 1.0))

    def solve(self, values: Floats, consumption: float) -> Floats:
        """ν from a guess, by implicit steps in time that lengthen into policy iteration.

        A poor policy can all but split the chain, and its exact values are then mostly rounding.
        """
        size = len(values)
        for years in np.minimum(10 * 2.0 ** np.arange(200), 1e7):
            if not self.error(values, consumption) > _TOLERANCE / 100:
                break
            rates, flow = self.improve(values, consumption)
            decay = (self.discount + 1 / years) * sparse.eye_array(size)
            matrix = decay - generator(self.game.ladder, rates)
            # ν is zero in the first state, so that column is free for the constant multiplier.
            bordered = sparse.hstack([np.ones((size, 1)), matrix.tocsc()[:, 1:]], format="csc")
            try:
                values = splu(bordered).solve(flow + values / years)
            except RuntimeError:  # The matrix is singular; the check below reports it.
                break
            values[0] = 0.0
            values = (values + values[self.game.mirror]) / 2
        error = self.error(values, consumption)
        require_convergence("the planner's policy iteration", error, _TOLERANCE, _REMEDY)
        return values


@keeps_warnings
def plan(economy: Economy | Parameters, *, dynamic: bool = False) -> Plan:
    """The R&D that maximizes world welfare, with labor allocated efficiently.

    The planner of the 2020 paper's Lemma 2 picks the best steady state, as if reaching it were
    free. With `dynamic`, shadow values are discounted, which gives the steady state of a planner
    who also values the way there. Neither counts the rival's free step after an innovation at
    `max_gap`, which is only a truncation.

    Parameters
    ----------
    economy : a solved `Markups` economy, or the model, which is then solved.
    dynamic : whether the planner discounts shadow values.

    Returns
    -------
    A `Plan`, with the planner's rates and moments beside the market's.
    """
    economy, parameters = _solved(economy)
    game = System(parameters).game(np.empty(0))
    ladder, rho = game.ladder, parameters.discount_rate
    labor, log_tfp = _efficient_market(parameters, ladder)
    reward = ladder.log_step / rho * (ladder.country != NOBODY)
    problem = _Problem(game, log_tfp + log_tfp[game.mirror], reward, rho if dynamic else 0.0)
    values = np.zeros(ladder.size)

    def allocate(consumption: float) -> tuple[Floats, Floats, float]:
        nonlocal values
        values = problem.solve(values, consumption)
        rates = problem.improve(values, consumption)[0]
        # Rounding must not tip a nearly reducible chain towards one country.
        mass = long_run_lines(ladder, rates, economy.distribution)
        mass = (mass + mass[game.mirror]) / 2
        return rates, mass, float(mass @ problem.spending(rates).mean(axis=1))

    def excess(consumption: float) -> float:
        return consumption + allocate(consumption)[2] - 1

    from scipy.optimize import brentq  # It is slow to import, and every command would pay.

    # R&D rises with the consumption share that prices it, so (D.15) has one root below one.
    with np.errstate(all="ignore"):
        low, high = 0.5, 1.0
        while excess(low) > 0:
            low, high = low / 4, low
            if low < 1e-9:
                raise SolveError(f"the planner would spend all output on R&D. {_REMEDY}")
        consumption = brentq(excess, low, high, xtol=1e-12, disp=False)
        rates, mass, rd_share = allocate(consumption)
    budget = abs(consumption + rd_share - 1)
    require_convergence("the planner's R&D share", budget, 100 * _TOLERANCE, _REMEDY)

    innovations = float(mass @ rates[:, ladder.country == HOME].sum(axis=1))
    entry = float(mass @ rates[:, ladder.event("home_entrant")])
    moments = {
        "growth": float(ladder.home_log_growth(mass, rates)),
        "growth_as_printed": ladder.log_step * innovations,
        "rd_share": rd_share,
        "entry_rate": entry,
        "entrant_growth_share": entry / innovations if innovations else float("nan"),
        "import_share": float(mass @ labor[:, 2]),
        "fringe_employment_share": float(mass @ labor[:, 1]),
    }
    at_cap = float((mass * parameters.at_cap()).sum())
    warn_about_cap(at_cap, parameters.crowded_cap)
    diagnostics = {
        "dynamic": bool(dynamic),
        "residual": problem.error(values, consumption),
        "budget_residual": budget,
        "mass_at_cap": at_cap,
    }
    planned = Plan(economy, rates, mass, values, moments, diagnostics)
    return with_warnings(planned, kept_warnings(economy))
