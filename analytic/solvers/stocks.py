"""The laws of motion of aggregates that cannot jump, on a transition's grid.

A stock is an `Unknown` with `stock=True`, and its condition is its rate of change. The solvers see
its transformed variable x, and the condition as f = dx/dt (`System.residuals`). On a balanced
growth path f = 0, like any other condition. Along a transition x is one of each node's variables,
like any price, but its equation links the node to the one h years before, by the trapezoid rule:

    (x[t] - x[t-1]) / h = (f[t] + f[t-1]) / 2.

At date 0, and across a change of parameters, it is x[t] = x[t-1], with the start as x[-1].

N is the number of nodes, and P of a node's variables.
"""

import numpy as np

from analytic.declared.blocks import transformed, typical_size
from analytic.declared.declaration import Declaration
from analytic.equilibrium.transition import Start, stock_names
from analytic.ladders.ladder import Floats, Integers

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


class LawsOfMotion:
    """The stocks' equations at every node, as

        of_change[t] (x[t] - x[t-1]) - of_own_rate[t] f[t] - of_earlier_rate[t] f[t-1] = 0.

    Parameters
    ----------
    columns : where the stocks stand among a node's variables.
    start : their transformed variables at date 0.
    spans : (N,) years from each node to the next.
    is_implicit : (N,) whether that step is an implicit Euler step, which uses f[t] alone.
    """

    def __init__(
        self, columns: Integers, start: Floats, spans: Floats, is_implicit: np.ndarray
    ) -> None:
        self.columns = columns
        self._start = start
        years = np.append(0, spans[:-1])  # Of the step that ends at each node.
        is_step = years > 0
        own_share = np.where(np.append(False, is_implicit[:-1]), 1.0, 0.5)
        self.of_change = np.divide(_YEARS_TO_SETTLE, years, out=np.ones_like(years), where=is_step)
        self.of_own_rate = _YEARS_TO_SETTLE * is_step * own_share
        self.of_earlier_rate = _YEARS_TO_SETTLE * is_step * (1 - own_share)

    def residuals(self, variables: Floats, conditions: Floats) -> Floats:
        """(N, stocks) from each node's (N, P) variables and conditions."""
        stocks, rates = variables[:, self.columns], conditions[:, self.columns]
        changes = np.diff(stocks, axis=0, prepend=self._start[None])
        earlier_rates = np.vstack([np.zeros_like(self._start), rates[:-1]])
        return (
            self.of_change[:, None] * changes
            - self.of_own_rate[:, None] * rates
            - self.of_earlier_rate[:, None] * earlier_rates
        )
