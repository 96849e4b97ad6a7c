"""Years of the creative-destruction model, against vectorized NumPy that bisects on the wage."""

import numpy as np

import abm
from abm.creative_destruction.world import VarietyEconomy
from analytic import CreativeDestruction
from benchmarks.timing import best_seconds

BASELINE = CreativeDestruction()
SETTLING_YEARS, TIMED_YEARS = 100, 10


class NumpyWorld:
    """The same year with Cobb-Douglas demand, in whole arrays, from a `VarietyEconomy`'s state."""

    def __init__(self, world: VarietyEconomy) -> None:
        self.parameters, self.tariffs, self.wage = world.parameters, world.tariffs, world.wage
        self.best, self.second, self.owner = (
            a.copy() for a in (world.best, world.second, world.owner)
        )
        self.firms, self.random = world.firms.copy(), np.random.default_rng(1)
        self.made = world.made

    def _innovate(self) -> None:
        p, size = self.parameters, self.best.shape[1]
        kind = np.searchsorted(np.cumsum(p.arrivals), self.random.random(size), side="right")
        for country, made in enumerate(self.made):
            best, second, owner = self.best[country], self.second[country], self.owner[country]
            hit = np.flatnonzero(kind // 2 == country)
            base = np.where(made[hit], best[hit], self.best[1 - country, hit])
            drawn = base * (1 + self.random.pareto(p.pareto_shape, len(hit)))
            won = hit[drawn > best[hit]]
            second[hit] = np.maximum(second[hit], np.minimum(best[hit], drawn))
            best[hit] = np.maximum(best[hit], drawn)
            taken, founded = won[kind[won] % 2 == 0], won[kind[won] % 2 == 1]
            owner[taken] = owner[self.random.choice(np.flatnonzero(made), len(taken))]
            owner[founded] = self.firms[country] + np.arange(len(founded))
            self.firms[country] += len(founded)

    def _lift(self) -> None:
        for best, second, made in zip(self.best, self.second, self.made, strict=True):
            made = np.flatnonzero(made)
            count = round(self.parameters.barrier * len(made))
            lifted, rest = np.split(made[np.argpartition(best[made], count)], [count])
            second[lifted] = best[lifted]
            best[lifted] = best[self.random.choice(rest, count)]

    def surplus(self, wage: float, lead: np.ndarray, unlimited: np.ndarray) -> float:
        """Home's trade surplus in its wages. `unlimited` are cost shares with no rival abroad."""
        sold, costs = np.empty((2, 2)), np.empty((2, 2))  # By market and seller.
        for market, tilt in enumerate((self.tariffs[0], 1 / self.tariffs[1])):
            advantage = lead * (tilt / wage)
            home = advantage >= 1
            sold[market] = home.mean(), 1 - home.mean()
            costs[market, 0] = np.maximum(unlimited[0], 1 / advantage) @ home / len(lead)
            costs[market, 1] = np.maximum(unlimited[1], advantage) @ ~home / len(lead)
        imports = np.array([sold[0, 1], sold[1, 0]]) / self.tariffs
        export_costs = np.array([costs[1, 0] / sold[1, 0], costs[0, 1] / sold[0, 1]])
        wages = np.array([1, self.parameters.foreign_labor / wage])
        spent = imports * wages / (np.diag(costs) + imports * export_costs)
        return spent[1] - spent[0]

    def clear(self) -> None:
        """Bracket the log wage from last year's, and bisect to 0.05/N."""
        lead, unlimited = self.best[0] / self.best[1], self.second / self.best
        near = np.log(self.wage)
        side = np.sign(self.surplus(self.wage, lead, unlimited))
        stride = side * 0.25 / np.sqrt(len(lead))
        while side * self.surplus(np.exp(far := near + stride), lead, unlimited) > 0:
            near, stride = far, 2 * stride
        while abs(far - near) > 0.05 / len(lead):
            middle = (near + far) / 2
            short = side * self.surplus(np.exp(middle), lead, unlimited) > 0
            near, far = (middle, far) if short else (near, middle)
        self.wage = np.exp((near + far) / 2)
        self.made = np.array(
            [lead * self.tariffs[0] >= self.wage, lead <= self.wage * self.tariffs[1]]
        )

    def step(self) -> None:
        """Advance a year."""
        self._innovate()
        self._lift()
        self.clear()


def _settled(size: int) -> VarietyEconomy:
    world = VarietyEconomy(BASELINE, size, 1, 0)
    for _ in range(SETTLING_YEARS):
        world.step()
    return world


def _seconds_a_year(world: VarietyEconomy | NumpyWorld) -> float:
    return best_seconds(lambda: [world.step() for _ in range(TIMED_YEARS)]) / TIMED_YEARS


def main() -> None:
    """Print the ratio at 100,000 varieties, and how time grows with their number."""
    world = _settled(100_000)
    twin = NumpyWorld(world)
    twin.clear()
    print(f"The two wages at one state differ by {abs(twin.wage / world.wage - 1):.1e}")
    # Taking turns exposes both to the same load on the machine.
    turns = [(_seconds_a_year(world), _seconds_a_year(twin)) for _ in range(5)]
    ours, theirs = np.min(turns, axis=0)
    print(f"A year of 100,000 varieties: {1e3 * ours:.2f} ms; NumPy takes {theirs / ours:.1f}x")
    whole = best_seconds(lambda: abm.simulate(BASELINE, 100_000, 50, replications=2, threads=1), 2)
    years = 2 * (abm.creative_destruction.burn_in.BURN_IN + 50)
    print(f"NumPy's years alone take {years * theirs / whole:.1f}x a whole run with its moments")
    for size in (10_000, 300_000, 1_000_000):
        each = _seconds_a_year(_settled(size)) / size
        print(f"{size:>9,} varieties: {each / (ours / 100_000):.2f}x the time per variety")


if __name__ == "__main__":
    main()
