"""What shared code asks of whatever simulates a model."""

import pkgutil
from typing import Any, Protocol

from abm.runs import paired_runs, simulation
from abm.runs.pipeline import carry_out
from abm.runs.request import Request
from abm.runs.results import Run
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Transition
from tradeladder.core.errors import InputError
from tradeladder.core.parameters import Parameters


class Simulator(Protocol):
    """A model without an event table names an object with these members in `own_simulator`."""

    has_event_log: bool

    def sizes(self, request: Request) -> dict[str, int]:
        """Lines, years, seed and replications, with the model's defaults and within its limits."""

    def panel_rows(self, economy: Any, request: Request) -> int:
        """The rows that the run's panel would have, or a little more."""

    def simulate(self, economy: Any, request: Request) -> Run:
        """A run of the solved model."""

    def simulate_transition(self, transition: Any, request: Request) -> Run:
        """A run with and without a change."""


class LadderSimulator:
    """The simulator of every model that has an event table."""

    has_event_log = True

    def sizes(self, request: Request) -> dict[str, int]:
        """As `Simulator.sizes`."""
        return simulation.checked_sizes(request)

    def panel_rows(self, economy: Any, request: Request) -> int:
        """A row for each line, country and date."""
        sizes = self.sizes(request)
        return 2 * sizes["lines"] * sizes["replications"] * (sizes["years"] + 1)

    def simulate(self, economy: Any, request: Request) -> Run:
        """As `Simulator.simulate`."""
        if not isinstance(economy, Economy):
            raise InputError(f"cannot simulate a {type(economy).__name__}; pass a solved model")
        return carry_out(simulation.SteadyPlan(economy, request), request)._made_from(economy)

    def simulate_transition(self, transition: Any, request: Request) -> Run:
        """As `Simulator.simulate_transition`."""
        if not isinstance(transition, Transition):
            kind = type(transition).__name__
            raise InputError(f"cannot simulate a {kind}; pass a solved transition")
        return carry_out(paired_runs.plan_of(transition, request), request)._follows(transition)


def simulator_of(model: Parameters | None) -> Simulator:
    """The model's own simulator if it names one, and otherwise the ladders'."""
    name = getattr(model, "own_simulator", None)
    return LadderSimulator() if name is None else pkgutil.resolve_name(name)
