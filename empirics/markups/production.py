"""One industry's production function, by the proxy method (Cavenaile et al. 2019, 2.1.3)."""

import itertools

import numpy as np
from scipy.optimize import brentq, minimize_scalar

_PERSISTENCES = np.linspace(-0.5, 1.2, 69)
_STEP = 0.025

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
        self.instruments = _monomials(known, degree)
        # One input and no price is the setting of De Loecker, Eeckhout and Unger (2020). Nothing
        # outside moves the input there, so further lags add noise and no identification.
        self.conventional = inputs.shape[1] == 2 and not shifters.shape[1]
        if not self.conventional:
            lagged = [self.terms[later - 1], shifters[later - 1]]
            self.instruments = np.hstack([self.instruments, *lagged])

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
        if self.conventional:
            return self._fit_conventional(weight, expected)
        later = self.later
        instruments = np.column_stack([self.instruments, expected[later - 1]])
        basis = self._basis(instruments, weight)
        now = basis @ np.column_stack([self.output, self.terms])[later]
        before = basis @ np.column_stack([expected, self.terms])[later - 1]

        def distance(persistence: float) -> float:
            moments = now - persistence * before
            return float(np.sum((moments @ np.append(1, -self._coefficients(moments))) ** 2))

        best = min(_PERSISTENCES, key=distance)
        persistence = float(minimize_scalar(distance, bounds=(best - _STEP, best + _STEP)).x)
        return self._coefficients(now - persistence * before), persistence

    def _fit_conventional(
        self, weight: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Productivity is fitted output less f, and its persistence is the slope on its own lag.

        Its innovation is orthogonal to last year's variable input and this year's capital. Of
        several solutions, that nearest to least squares is taken, where the usual search starts.
        """
        later = self.later
        data = np.column_stack([expected, self.terms])
        now = _within(data[later], self.year[later], weight[later])
        before = _within(data[later - 1], self.year[later], weight[later])
        basis = self._basis(self.instruments, weight)
        moments_now = basis @ now
        moments_before = basis @ before
        cross = before.T @ (now * weight[later, None])
        square = before.T @ (before * weight[later, None])

        def solved(persistence: float) -> np.ndarray:
            return self._coefficients(moments_now - persistence * moments_before)

        def excess(persistence: float) -> float:
            productivity = np.append(1, -solved(persistence))
            slope = productivity @ cross @ productivity / (productivity @ square @ productivity)
            return float(slope - persistence)

        grid = _PERSISTENCES
        values = np.array([excess(persistence) for persistence in grid])
        crossings = np.flatnonzero(values[:-1] * values[1:] < 0)
        roots = [brentq(excess, grid[n], grid[n + 1]) for n in crossings]
        if not roots:  # The nearest miss, whose missing persistence is warned of.
            return solved(grid[np.abs(values).argmin()]), np.nan
        start = self._coefficients(now * np.sqrt(weight[later, None]))
        best = min(roots, key=lambda root: float(np.linalg.norm(solved(root) - start)))
        return solved(best), float(best)

    def _basis(self, instruments: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Rows that turn a column of the `later` rows into its moments with the instruments."""
        weight = weight[self.later]
        return _whitener(_within(instruments, self.year[self.later], weight), weight) * weight

    def _coefficients(self, moments: np.ndarray) -> np.ndarray:
        """Least squares of the first column on the rest, under any constant returns."""
        left = moments[:, 0] - moments[:, 1:] @ self.fixed
        return self.fixed + self.free @ np.linalg.lstsq(moments[:, 1:] @ self.free, left)[0]

    def materials_elasticity(self, coefficients: np.ndarray) -> np.ndarray:
        """∂f/∂m in each row. The translog's terms run m, l, k, m², ml, mk, l², lk, k²."""
        if not self.translog:
            return np.full(len(self.output), coefficients[0])
        count = self.inputs.shape[1]
        slopes = coefficients[count : 2 * count] * [2, 1, 1][:count]
        return coefficients[0] + self.inputs @ slopes
