"""One industry's production function, by the proxy method (Cavenaile et al. 2019, 2.1.3)."""

import itertools

import numpy as np
from scipy.optimize import minimize_scalar

# Under constant returns, f = k + g(m - k, l - k). These are g's terms in those of the translog,
# by the number of inputs.
_CONSTANT_RETURNS = {
    2: np.array([[1, -1, 0, 0, 0], [0, 0, 1, -2, 1]]),
    3: np.array(
        [
            [1, 0, -1, 0, 0, 0, 0, 0, 0],
            [0, 1, -1, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 1, 0, -2, 0, 0, 1],
            [0, 0, 0, 0, 1, -1, 0, -1, 1],
            [0, 0, 0, 0, 0, 0, 1, -2, 1],
        ]
    ),
}


def _monomials(columns: np.ndarray, degree: int) -> np.ndarray:
    powers = (
        itertools.combinations_with_replacement(range(columns.shape[1]), order)
        for order in range(1, degree + 1)
    )
    return np.column_stack([columns[:, list(p)].prod(axis=1) for p in itertools.chain(*powers)])


def _within(values: np.ndarray, year: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Deviations from each year's weighted mean."""
    sums = np.column_stack([np.bincount(year, weight * column) for column in values.T])
    return values - (sums / np.maximum(np.bincount(year, weight), 1)[:, None])[year]


def _whitener(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Rows that span the columns of `values` and are orthonormal under the weights."""
    spread, axes = np.linalg.eigh(values.T @ (values * weight[:, None]))
    keep = spread > 1e-11 * spread[-1]
    return (values @ (axes[:, keep] / np.sqrt(spread[keep]))).T


class ProductionSample:
    """Log output, log (materials, labor, capital) and input-price shifters, by firm and year.

    Labor may be left out. `later` holds the rows whose previous row is the same firm a year before.
    """

    def __init__(
        self,
        output: np.ndarray,
        inputs: np.ndarray,
        shifters: np.ndarray,
        year: np.ndarray,
        later: np.ndarray,
        translog: bool,
        constant_returns: bool,
    ) -> None:
        self.output = output
        self.year = year - year.min()
        self.later = later
        self.translog = translog
        # Centered inputs make the first coefficients the elasticities at the mean.
        self.inputs = inputs = inputs - inputs.mean(axis=0)
        shifters = (shifters - shifters.mean(axis=0)) / shifters.std(axis=0).clip(1e-12)
        degree = 2 if translog else 1
        self.terms = _monomials(inputs, degree)
        count = self.terms.shape[1]
        self.fixed, self.free = np.zeros(count), np.eye(count)
        if constant_returns:
            restrictions = _CONSTANT_RETURNS[inputs.shape[1]][:, :count]
            self.fixed[inputs.shape[1] - 1] = 1
            self.free = restrictions[restrictions.any(axis=1)].T
        self.proxy = _monomials(np.hstack([inputs, shifters]), 3)
        known = np.hstack([inputs[later - 1, :1], inputs[later, 1:], shifters[later]])
        lagged = [self.terms[later - 1], shifters[later - 1]]
        self.instruments = np.hstack([_monomials(known, degree), *lagged])

    def residual(self, weight: np.ndarray) -> np.ndarray:
        """The first stage's: log output less its fit on a cubic in the inputs, and year effects."""
        output = _within(self.output[:, None], self.year, weight)[:, 0]
        basis = _whitener(_within(self.proxy, self.year, weight), weight)
        return output - basis.T @ (basis @ (weight * output))

    def fit(self, weight: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """Coefficients, and the AR(1) persistence of productivity, with `weight` copies of rows.

        Given persistence the moments are linear, so GMM is a global search in one dimension.
        """
        expected = self.output - residual
        later = self.later
        year, weight = self.year[later], weight[later]
        instruments = np.column_stack([self.instruments, expected[later - 1]])
        basis = _whitener(_within(instruments, year, weight), weight) * weight
        now = basis @ np.column_stack([self.output, self.terms])[later]
        before = basis @ np.column_stack([expected, self.terms])[later - 1]

        def solve(persistence: float) -> tuple[np.ndarray, float]:
            moments = now - persistence * before
            left = moments[:, 0] - moments[:, 1:] @ self.fixed
            chosen = np.linalg.lstsq(moments[:, 1:] @ self.free, left)[0]
            coefficients = self.fixed + self.free @ chosen
            return coefficients, float(np.sum((moments[:, 0] - moments[:, 1:] @ coefficients) ** 2))

        best = min(np.linspace(-0.5, 1.2, 69), key=lambda value: solve(value)[1])
        found = minimize_scalar(lambda value: solve(value)[1], bounds=(best - 0.025, best + 0.025))
        return solve(found.x)[0], float(found.x)

    def materials_elasticity(self, coefficients: np.ndarray) -> np.ndarray:
        """∂f/∂m in each row. The translog's terms run m, l, k, m², ml, mk, l², lk, k²."""
        if not self.translog:
            return np.full(len(self.output), coefficients[0])
        count = self.inputs.shape[1]
        slopes = coefficients[count : 2 * count] * [2, 1, 1][:count]
        return coefficients[0] + self.inputs @ slopes
