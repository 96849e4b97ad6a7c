"""The markups solver beside appendix B.1 written in vectorized NumPy and sparse SciPy."""

import itertools
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analytic import Markups
from analytic.ladders.ladder import Floats
from benchmarks.timing import best_seconds


def _profits(p: Markups) -> Floats:
    """(B.1)-(B.4) in all states at once: each leader's Newton step on its markup, in turn."""
    eta, size = p.elasticity, p.max_gap + 1
    costs = (1 + p.step_size) ** -np.indices((size, size)) * np.reshape(
        [1, p.trade_cost], (2, 1, 1)
    )
    appeal = p.leader_weight / (1 - 2 * p.leader_weight) * costs ** (1 - eta)
    markup, change = np.full(costs.shape, eta / (eta - 1)), 1.0
    while change > 1e-11:
        before = markup.copy()
        for own in (0, 1):
            others = 1 + appeal[1 - own] * markup[1 - own] ** (1 - eta)
            odds = appeal[own] * markup[own] ** (1 - eta) / others
            wanted = (eta + odds) / (eta - 1)
            markup[own] *= (wanted / markup[own]) ** (1 / (1 + odds / wanted))
        change = np.abs(markup - before).max()
    weights = appeal * markup ** (1 - eta)
    profit = weights / (1 + weights.sum(axis=0)) * (1 - 1 / markup)
    return profit[0] + profit[1].T


def appendix_b1(p: Markups, damping: float = 0.9) -> tuple[Floats, Floats]:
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

    state = a * size + b
    targets = np.ravel([state[up], state[:, up], state[fallen]])
    moves = sparse.csc_array(
        (np.ravel([rival.T, rival, fringe]), (targets, np.tile(state.ravel(), 3)))
    )
    flows = (moves - sparse.diags_array(moves.sum(axis=0))).tocsc()
    masses = np.append(1, spsolve(flows[1:, 1:], -flows[1:, [0]].toarray()))
    return value, (masses / masses.sum()).reshape(size, size)


_CALLS = itertools.count(1)


def fresh(**changes: int) -> Markups:
    """The baseline with a step size that was never used, so that no cache can serve it."""
    return Markups(step_size=Markups().step_size + 1e-12 * next(_CALLS), **changes)


def main() -> None:
    """Print solve times, after checking that the two methods agree."""
    baseline = Markups()
    value, distribution = appendix_b1(baseline)
    economy = baseline.solve()
    np.testing.assert_allclose(value.ravel(), economy.values[:, 0], atol=1e-7)
    np.testing.assert_allclose(distribution.ravel(), economy.distribution, atol=1e-7)
    paper, ours = (
        best_seconds(partial(appendix_b1, baseline)),
        best_seconds(lambda: fresh().solve(), 30),
    )
    with_moments = best_seconds(lambda: fresh().solve().moments, 30)
    print(f"appendix B.1          {paper * 1e3:7.1f} ms")
    print(f"ours                  {ours * 1e3:7.1f} ms, {paper / ours:.1f}x as fast")
    print(f"ours with all moments {with_moments * 1e3:7.1f} ms")
    for max_gap in (50, 75, 100):
        seconds = best_seconds(lambda cap=max_gap: fresh(max_gap=cap).solve(), 2)
        print(f"max_gap={max_gap:<13} {seconds * 1e3:7.1f} ms, {seconds / ours:.1f}x max_gap=25")


if __name__ == "__main__":
    main()
