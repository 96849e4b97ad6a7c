"""The laws of motion of aggregates that cannot jump, on a transition's grid.

A stock is an `Unknown` with `stock=True`, and its condition is its rate of change. The solvers see
its transformed variable x, and the condition as f = dx/dt (`System.residuals`). On a balanced
growth path f = 0, like any other condition. Along a transition x is one of each node's variables,
like any price, but its equation links the node to the one h years before:

    (x[t] - x[t-1]) / h = θ f[t] + (1 - θ) f[t-1].

The trapezoid rule, θ = 1/2, would zigzag where a stock settles within a step. So θ is fitted to
make the step exact for f = -λx, with the stock's own rate of decay λ in the final steady state:

    θ = 1 / (1 - exp(-λh)) - 1 / (λh).

That is 1/2 + λh/12 for a short step, so the rule is still of second order, and 1 for a long one.
At date 0, and across a change of parameters, it is x[t] = x[t-1], with the start as x[-1].

N is the number of nodes, and P of a node's variables.
"""

import numpy as np

from analytic.declared.blocks import transformed, typical_size
from analytic.declared.declaration import Declaration
from analytic.equilibrium.transition import Start, stock_names
from analytic.ladders.ladder import Floats, Integers
from analytic.solvers.steady import SteadyState

# Errors in a rate of change add up over the decades that a stock takes to settle. So a residual is
# that error over this many years, and one tolerance serves prices and stocks alike.
_YEARS_TO_SETTLE = 25.0


def stock_columns(model: Declaration) -> Integers:
    """Where a model's stocks stand among its variables."""
    return np.flatnonzero([unknown.stock for unknown in model.unknowns.values()])


def starting_stocks(model: Declaration, start: Start) -> Floats:
    """The transformed variables of a start's stocks, in the model's order."""
    return np.array(
        [transformed(model.unknowns[name], start.stocks[name]) for name in stock_names(model)]
    )


def stock_distance(model: Declaration, stocks: Floats, final: Floats) -> float:
    """How far transformed stocks are from their `final` values: the largest relative distance."""
    unknowns = [model.unknowns[name] for name in stock_names(model)]
    sizes = np.array(list(map(typical_size, unknowns, final)))
    return float(np.abs((stocks - final) / sizes).max(initial=0))


def decay_rates(state: SteadyState) -> Floats:
    """Each stock's λ = -df/dx, per year, at a steady state's values, lines and other prices."""
    system, step = state.system, 1e-6
    rates = []
    for column in stock_columns(system.model):
        moved = state.variables.copy()
        moved[column] += step
        now = system.now(system.prices_at(moved), state.masses, state.now.values)
        at_rest = system.residuals(state.now, state.variables)[column]
        rates.append((at_rest - system.residuals(now, moved)[column]) / step)
    return np.array(rates, float)


class LawsOfMotion:
    """The stocks' equations at every node, as

        of_change[t] (x[t] - x[t-1]) - of_own_rate[t] f[t] - of_earlier_rate[t] f[t-1] = 0.

    Parameters
    ----------
    columns : where the stocks stand among a node's variables.
    start : their transformed variables at date 0.
    decay : their `decay_rates`.
    spans : (N,) years from each node to the next.
    is_implicit : (N,) whether that step is an implicit Euler step, which uses f[t] alone.
    """

    def __init__(
        self,
        columns: Integers,
        start: Floats,
        decay: Floats,
        spans: Floats,
        is_implicit: np.ndarray,
    ) -> None:
        self.columns = columns
        self._start = start
        years = np.append(0, spans[:-1])[:, None]  # Of the step that ends at each node.
        is_step = years > 0
        settled = np.fmax(decay * years, 1e-5)  # λh. A stock that does not decay gets θ = 1/2.
        own_share = -1 / np.expm1(-settled) - 1 / settled
        own_share[1:][is_implicit[:-1]] = 1.0
        self.of_change = np.divide(_YEARS_TO_SETTLE, years, out=np.ones_like(years), where=is_step)
        self.of_own_rate = _YEARS_TO_SETTLE * is_step * own_share
        self.of_earlier_rate = _YEARS_TO_SETTLE * is_step * (1 - own_share)

    def residuals(self, variables: Floats, conditions: Floats) -> Floats:
        """(N, stocks) from each node's (N, P) variables and conditions."""
        stocks, rates = variables[:, self.columns], conditions[:, self.columns]
        changes = np.diff(stocks, axis=0, prepend=self._start[None])
        earlier_rates = np.vstack([np.zeros_like(self._start), rates[:-1]])
        return (
            self.of_change * changes
            - self.of_own_rate * rates
            - self.of_earlier_rate * earlier_rates
        )
