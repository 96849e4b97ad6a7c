"""A world's SimPy environment, which also stops wherever statistics are due."""

import math
import weakref
from contextlib import suppress
from typing import Any

import simpy
from simpy.core import StopSimulation

from abm.world.collecting import SAME_TIME, Collector


class Clock(simpy.Environment):
    """Statistics are taken before any process acts at the same time, however the clock is run."""

    def __init__(self, world: Any, time: float) -> None:
        super().__init__(time)
        self.collectors: list[Collector] = []
        self.is_busy = False  # Whether a process or a statistic is at work.
        self._world = weakref.ref(world)  # Without a cycle, a dropped world's lines go at once.
        self._agents: weakref.WeakSet[simpy.Process] = weakref.WeakSet()

    def process(self, generator: Any) -> simpy.Process:
        """Start a process."""
        agent = simpy.Process(self, generator)
        self._agents.add(agent)
        return agent

    @property
    def has_waiting_processes(self) -> bool:
        """Whether any process but the one at work has yet to end."""
        return any(agent.is_alive and agent is not self.active_process for agent in self._agents)

    def step(self) -> None:
        """Process the next event."""
        if self.peek() < math.inf:
            self._collect_until(self.peek())
        self.is_busy = True
        try:
            super().step()
        finally:
            self.is_busy = False

    def move_to(self, end: float) -> None:
        """As `run(until=end)`, but it ends on that very number, and an error leaves no trace."""
        while self.peek() < end:
            with suppress(StopSimulation):  # The end of an earlier `run` that an error cut short.
                self.step()
        self._collect_until(end)
        self._now = end

    def _collect_until(self, time: float) -> None:
        while self.collectors:
            collector = min(self.collectors, key=lambda one: one.due)
            if collector.due > time + SAME_TIME:
                return
            self._now = max(self._now, min(collector.due, time))
            self.take(collector)

    def take(self, collector: Collector) -> None:
        """Take a collector's statistics now."""
        was_busy = self.is_busy
        self.is_busy = True
        try:
            collector.take(self._world())
        finally:
            self.is_busy = was_busy
