"""The markups transition beside appendix B.3's fixed grid in NumPy."""

import resource
import time

import numpy as np

from analytic import Markups, Prices, solve_transition
from benchmarks.solver import fresh
from benchmarks.timing import best_seconds

BEFORE, AFTER = Markups(trade_cost=1.4519), Markups()
YEARS = 1000


def fixed_grid(step: float) -> float:
    """The welfare gain from Euler steps over B.3's 1,000 years.

    It iterates on consumption's share of output, which takes fewer rounds than the paper's
    growth and interest rates, and stops once that moves by under 1e-5.
    """
    p, old, new = AFTER, BEFORE.solve(), AFTER.solve()
    size, count, rho = p.max_gap + 1, round(YEARS / step), p.discount_rate
    a, b = np.divmod(np.arange(size**2), size)
    up, rival_up, down = (new.ladder.target[:, k, 0].copy() for k in (0, 1, -1))
    free, fringe = p.leader_catch_up * (a < b), p.fringe_catch_up * (a * b > 0)
    mirror, profit, wages = (
        b * size + a,
        p.flows(Prices()).profits[:, 0],
        new.table.quantities["variable_cost"],
    )
    final_share = 1 - new.moments["rd_share"]
    share, change = np.full(count, final_share), 1.0
    innovation, rd = np.empty((2, count, size**2))
    spent, growth, level = np.empty((3, count))
    while change > 1e-5:
        u = new.values[:, 0] / final_share
        for t in reversed(range(count)):
            v = share[t] * u
            gain = v[up] - v
            z, x = np.maximum(gain, 0) / (2 * p.incumbent_cost), v[up] / (2 * p.entrant_cost)
            cost, innovation[t] = p.incumbent_cost * z * z, z + x + free
            rd[t] = cost + p.entrant_cost * x * x
            flow = profit - cost + (z + free) * gain - (rho + x) * v + fringe * (v[down] - v)
            u = u + step / share[t] * (flow + innovation[t, mirror] * (v[rival_up] - v))
        lines = old.distribution
        for t in range(count):
            home, falls = lines * innovation[t], lines * fringe
            spent[t], growth[t] = lines @ rd[t], home.sum() + home[a == p.max_gap].sum()
            level[t] = lines @ p._log_real_wage - np.log(lines @ wages)
            net = np.bincount(up, home, size**2) - home
            lines = lines + step * (net + net[mirror] + np.bincount(down, falls, size**2) - falls)
        change, share = np.abs(1 - spent - share).max(), share + 0.85 * (1 - spent - share)

    dates = step * np.arange(count)
    log_consumption = (
        np.log1p(p.step_size) * step * (growth.cumsum() - growth) + level + np.log(share)
    )
    old_level = old.distribution @ BEFORE._log_real_wage
    old_level += np.log(old.moments["aggregate_markup"] * (1 - old.moments["rd_share"]))
    gap = log_consumption - old_level - old.moments["growth"] * dates
    return float(np.expm1(np.average(gap, weights=np.exp(-rho * dates))))


def main() -> None:
    """Print times and welfare errors, the latter against our solver at a quarter of its step."""

    def ours(step: float | None = None) -> float:
        before = fresh().replace(trade_cost=BEFORE.trade_cost)
        return solve_transition(before, {"trade_cost": AFTER.trade_cost}, step=step).welfare_gain()

    seconds, gain = best_seconds(ours, 3), ours()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    accurate = ours(1 / 32)
    print(f"ours {seconds:18.2f} s  error {100 * (gain - accurate):+.4f} points, {peak:.0f} MB")
    for step in (0.1, 0.01):
        began = time.perf_counter()
        error = 100 * (fixed_grid(step) - accurate)
        took = time.perf_counter() - began
        print(
            f"fixed step {step:<5} {took:6.2f} s  error {error:+.4f} points, {took / seconds:.1f}x"
        )


if __name__ == "__main__":
    main()
