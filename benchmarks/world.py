"""A stepped world against one `abm.simulate` and against Mesa; its memory; its standard errors."""

import bisect
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import abm
from analytic import Economy, Markups, TradePolicy, TwoSector
from benchmarks.timing import best_seconds

try:
    import mesa
except ImportError:
    raise SystemExit('this benchmark needs Mesa: pip install ".[benchmarks]"') from None

LINES = 100_000
YEARS = 50
THRESHOLD = 1.0  # The government speeds up laggards while the mean gap is below this.
BOOST = 2.0
SPED_UP = "home_incumbent"


def government(world: abm.World) -> Iterator[Any]:
    """The manual's agent."""
    while True:
        if world.lines.gap.mean() < THRESHOLD:
            world.scale_rate(SPED_UP, BOOST, where="gap < 0", years=1)
        yield world.env.timeout(1)


def stepped(
    economy: Economy, threads: int | None, prepare: Callable[[abm.World], object] | None = None
) -> abm.World:
    """A new world, after all its yearly steps."""
    world = abm.World(economy, LINES, threads=threads)
    if prepare is not None:
        prepare(world)
    for _ in range(YEARS):
        world.advance(1)
    return world


def speed_up(world: abm.World) -> None:
    """An intervention for good."""
    world.scale_rate(SPED_UP, BOOST, where="gap < 0")


def govern(world: abm.World) -> None:
    """Start the agent."""
    world.env.process(government(world))


class MesaLine(mesa.Agent):
    """A line with exact event times, which costs one comparison in a year without an event."""

    def __init__(self, model: "MesaWorld", state: int) -> None:
        super().__init__(model)
        self.state = state
        self.steps_taken = 0
        self.wait(0.0)

    def wait(self, now: float) -> None:
        """Draw the time of the next event."""
        self.due = now + self.random.expovariate(self.model.cumulative[self.state][-1])

    def step(self) -> None:
        """See the year's events."""
        model = self.model
        while self.due < model.steps:
            rates = model.cumulative[self.state]
            outcome = bisect.bisect(rates, self.random.random() * rates[-1])
            self.steps_taken += model.gains[self.state][outcome]
            self.state = model.targets[self.state][outcome]
            self.wait(self.due)


class MesaWorld(mesa.Model):
    """The same lines and the same government."""

    def __init__(self, economy: Economy) -> None:
        super().__init__(seed=1)
        ladder = economy.ladder
        plain = economy.table.outcome_rates
        boosted = plain.copy()
        boosted[ladder.gap < 0, ladder.event(SPED_UP)] *= BOOST
        self.tables = [one.reshape(ladder.size, -1).cumsum(1).tolist() for one in (plain, boosted)]
        self.cumulative = self.tables[0]
        self.targets = ladder.target.reshape(ladder.size, -1).tolist()
        self.gains = ladder.steps[..., 0].reshape(ladder.size, -1).tolist()
        self.gaps = ladder.gap.tolist()
        self.years_sped_up = 0
        for state in self.rng.choice(ladder.size, LINES, p=economy.distribution).tolist():
            MesaLine(self, state)

    def mean_gap(self) -> float:
        """Over all lines."""
        return sum(self.gaps[line.state] for line in self.agents) / LINES

    def step(self) -> None:
        """A year. When the higher rate starts or ends, laggards draw their waits again."""
        is_sped_up = self.mean_gap() < THRESHOLD
        self.years_sped_up += is_sped_up
        if self.cumulative is not self.tables[is_sped_up]:
            self.cumulative = self.tables[is_sped_up]
            self.agents.select(lambda line: self.gaps[line.state] < 0).do("wait", self.steps - 1)
        self.agents.do("step")


def report_steps() -> None:
    """Time as a multiple of one `abm.simulate`, on the same threads."""
    print(f"{LINES:,} lines stepped yearly for {YEARS} years, over one abm.simulate (target: 5)")
    for model in (Markups(), TwoSector(), TradePolicy()):
        economy = model.solve()
        for threads in (1, None):
            once = best_seconds(partial(abm.simulate, economy, LINES, YEARS, threads=threads))
            plain = best_seconds(partial(stepped, economy, threads))
            changed = best_seconds(partial(stepped, economy, threads, speed_up))
            print(
                f"  {model.model_name:13} threads {threads or 'all':>3}: simulate {once:.3f} s, "
                f"untouched {plain / once:.2f}, sped up {changed / once:.2f}"
            )


def report_mesa() -> None:
    """The agent model both ways, with what each finds."""
    economy = TradePolicy().solve()
    found = {}

    def in_mesa() -> None:
        model = MesaWorld(economy)
        for _ in range(YEARS):
            model.step()
        found["Mesa"] = model.mean_gap(), model.years_sped_up

    def in_a_world() -> None:
        world = stepped(economy, 1, govern)
        found["World"] = world.lines.gap.mean(), len(world.interventions)

    once = best_seconds(partial(abm.simulate, economy, LINES, YEARS, threads=1))
    seconds = {"World": best_seconds(in_a_world), "Mesa": best_seconds(in_mesa, repeats=1)}
    print("The government in trade_policy, on one thread")
    for name, (gap, years) in found.items():
        print(
            f"  {name:6}{seconds[name]:7.2f} s ({seconds[name] / once:.1f} of abm.simulate): "
            f"mean gap {gap:.3f} at the end, {years} years sped up"
        )


def report_memory() -> None:
    """The most that a world with a raised rate has held, as time goes on."""
    economy = Markups().solve()
    tracemalloc.start()
    world = abm.World(economy, LINES)
    speed_up(world)
    for year in (10, 100, 1_000):
        while world.time < year:
            world.advance(1)
        print(f"Peak memory by year {year:>5,}: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()


def report_coverage(seeds: int = 60) -> None:
    """How often an effect's 95% interval holds the exact one, away from the baseline."""
    economy = Markups(max_gap=8, trade_cost=1.4).solve()
    tables = []
    failures = 0
    for seed in range(seeds):
        world = abm.World(economy, 10_000, seed)
        twin = world.copy()
        world.scale_rate("home_entrant", 1.5, where="gap < 0", years=3.5)
        world.set_rate("foreign_incumbent", 0.05, where="gap > 1")
        for one in (world, twin):
            one.advance(6)
        run = world.to_run(twin)
        failures += not run.validate()
        tables.append(run.to_pandas())
    print(f"Effects over {seeds} seeds; {failures} failed validation")
    for name in ("import_share", "aggregate_markup", "entry_rate", "growth"):
        effect, error, exact = np.array([t.loc[f"effect_on_{name}"] for t in tables]).T
        apart = np.mean([t.standard_error[name] for t in tables]) * np.sqrt(2)
        print(
            f"  {name:17} covered {np.mean(abs(effect - exact) < 1.96 * error):.0%}; "
            f"error {apart / error.mean():.1f} times smaller than with separate shocks"
        )


if __name__ == "__main__":
    report_steps()
    report_mesa()
    report_memory()
    report_coverage()
