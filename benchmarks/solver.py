"""The markups solver beside appendix B.1 written in NumPy and SciPy."""

from functools import partial

import numpy as np
from scipy import optimize

from analytic import Markups
from analytic.ladders.ladder import Floats
from benchmarks.timing import best_seconds


def _profits(p: Markups) -> Floats:
    """(B.1)-(B.4) by a root finder in each state, started from the neighboring state's root."""
    eta, size, step = p.elasticity, p.max_gap + 1, np.log1p(p.step_size)
    fringe = (1 - 2 * p.leader_weight) / p.leader_weight

    def shares(log_prices: Floats) -> tuple[float, float]:
        foreign, other = np.exp((1 - eta) * log_prices)
        return 1 / (1 + foreign + fringe * other), foreign / (1 + foreign + fringe * other)

    def excess(log_prices: Floats, a: int, b: int) -> list[float]:
        home, foreign = (np.log((eta / (eta - 1) - s) / (1 - s)) for s in shares(log_prices))
        return [
            log_prices[0] - ((a - b) * step + np.log(p.trade_cost) + foreign - home),
            log_prices[1] - (a * step - home),
        ]

    share, row_start = np.empty((size, size, 2)), np.zeros(2)
    for a in range(size):
        root = row_start
        for b in range(size):
            root = optimize.root(excess, root, args=(a, b), tol=1e-11).x
            row_start, share[a, b] = root if b == 0 else row_start, shares(root)
    profit = share / (eta - (eta - 1) * share)
    return profit[..., 0] + profit[..., 1].T


def appendix_b1(p: Markups, damping: float = 0.5) -> tuple[Floats, Floats]:
    """Values and the invariant distribution, by Home's and Foreign's steps over the fringe."""
    profit, size = _profits(p), p.max_gap + 1
    a, b = np.indices(profit.shape)
    up, both_ahead = np.minimum(np.arange(size) + 1, p.max_gap), (a > 0) & (b > 0)
    free, fringe = p.leader_catch_up * (a < b), p.fringe_catch_up * both_ahead
    fallen = (a - both_ahead, b - both_ahead)
    psi_i, psi_e = p.incumbent_curvature, p.entrant_curvature
    value, change = profit.copy(), 1.0
    while change > 1e-11:
        z = (np.maximum(value[up] - value, 0) / (psi_i * p.incumbent_cost)) ** (1 / (psi_i - 1))
        x = (value[up] / (psi_e * p.entrant_cost)) ** (1 / (psi_e - 1))
        rival = (z + x + free).T
        flow = profit - p.incumbent_cost * z**psi_i + (z + free) * value[up]
        flow += rival * value[:, up] + fringe * value[fallen]
        new = flow / (p.discount_rate + x + z + free + rival + fringe)
        value, change = damping * new + (1 - damping) * value, np.abs(new - value).max()

    state, flows = a * size + b, np.zeros((size**2, size**2))
    for target, rate in ((state[up], rival.T), (state[:, up], rival), (state[fallen], fringe)):
        flows[target, state] += rate
        flows[state, state] -= rate
    flows[0] = 1
    return value, np.linalg.solve(flows, np.eye(1, size**2)[0]).reshape(size, size)


def main() -> None:
    """Print solve times, after checking that the two methods agree."""
    baseline = Markups()
    value, distribution = appendix_b1(baseline)
    economy = baseline.solve()
    np.testing.assert_allclose(value.ravel(), economy.values[:, 0], atol=1e-7)
    np.testing.assert_allclose(distribution.ravel(), economy.distribution, atol=1e-7)
    paper, ours = best_seconds(partial(appendix_b1, baseline)), best_seconds(baseline.solve, 30)
    with_moments = best_seconds(lambda: baseline.solve().moments, 30)
    print(f"appendix B.1          {paper * 1e3:7.1f} ms")
    print(f"ours                  {ours * 1e3:7.1f} ms, {paper / ours:.1f}x as fast")
    print(f"ours with all moments {with_moments * 1e3:7.1f} ms")
    for max_gap in (50, 75, 100):
        seconds = best_seconds(Markups(max_gap=max_gap).solve, 2)
        print(f"max_gap={max_gap:<13} {seconds * 1e3:7.1f} ms, {seconds / ours:.1f}x max_gap=25")


if __name__ == "__main__":
    main()
