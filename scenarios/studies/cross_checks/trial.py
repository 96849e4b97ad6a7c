"""The work that the cross-checks share: one solution, one run and one change, each made once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import abm
from analytic import Economy, InputError, Parameters, SolveError, Transition, solve_transition
from tradeladder.core.storage import Record, RecordLike
from tradeladder.core.vectors import by_element, whole_name

LINES = 4_000
YEARS = 8
_POLICIES = ("subsidy", "tariff", "trade_cost")
# Changing these would resize old innovations, or the yardstick of welfare.
_AWKWARD = ("step_size", "discount_rate", "risk_aversion")


class NotApplicable(Exception):
    """The model lacks what a check is about. The message says what."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A model under test.

    Attributes
    ----------
    to : the change that transitions make; by default a small one that `change` chooses.
    arguments : those with which the command `solve` names this model, if it can.
    """

    model: Parameters
    to: RecordLike | None = None
    arguments: tuple[str, ...] = ()

    @property
    def economy(self) -> Economy:
        """The balanced growth path. The model is solved once, even if that fails."""
        if isinstance(self._economy_or_failure, Exception):
            raise self._economy_or_failure
        return self._economy_or_failure

    @cached_property
    def _economy_or_failure(self) -> Economy | InputError | SolveError:
        try:
            return self.model.solve()
        except (InputError, SolveError) as failure:
            return failure

    @property
    def ladder_economy(self) -> Economy:
        """As `economy`, for a check that needs a ladder."""
        if not isinstance(self.economy, Economy):
            raise NotApplicable("the model has no ladder")
        return self.economy

    @cached_property
    def run(self) -> abm.Run:
        """A small simulation of the balanced growth path."""
        return abm.simulate(self.economy, LINES, YEARS)

    @cached_property
    def change(self) -> Record:
        """New values by name. A variant of another model changes the parameters that it adds."""
        if self.to:
            return dict(self.to)
        kind = type(self.model)
        inherited = {name for base in kind.__bases__ for name in getattr(base, "model_fields", ())}
        values = by_element(self.model.to_dict())
        real = [name for name, v in values.items() if type(v) is float and name not in _AWKWARD]
        added = [name for name in real if inherited and whole_name(name) not in inherited]
        usual = [name for name in _POLICIES if name in real]
        change: Record = {}
        for name in dict.fromkeys([*added, *usual, *real]):
            if change and name not in added:
                break
            change |= next(self._allowed(name, change), {})
        if not change:
            raise NotApplicable("the model has no continuous parameter to change")
        return change

    def _allowed(self, name: str, others: RecordLike) -> Iterator[dict[str, float]]:
        """Nearby values that the model takes: 5% away, or 0.05 for a policy or a value of zero."""
        value = by_element(self.model.to_dict())[name]
        size = 0.05 * abs(value) if name not in _POLICIES and value else 0.05
        for new in (value + size, value - size):
            try:
                self.model.replace(**others, **{name: new})
            except InputError:
                continue
            yield {name: round(new, 12)}

    @property
    def has_transitions(self) -> bool:
        """Whether the model says how it moves after a change."""
        return type(self.model).solve_path is not Parameters.solve_path

    def transition(self, model: Parameters, to: RecordLike, **options: Any) -> Transition:
        """A transition from the balanced path. One that is found by simulating is kept small."""
        if not self.has_transitions:
            raise NotApplicable("the model has no transitions")
        sizes = {"lines": LINES, "years": YEARS, "replications": 2}
        taken = {name: size for name, size in sizes.items() if name in model.path_options}
        return solve_transition(model, to, **{"start": "balanced", **taken, **options})

    @property
    def path(self) -> Transition:
        """The transition after `change`."""
        if isinstance(self._path_or_failure, SolveError):
            raise self._path_or_failure
        return self._path_or_failure

    @cached_property
    def _path_or_failure(self) -> Transition | SolveError:
        try:
            return self.transition(self.model, self.change)
        except SolveError as failure:  # It takes long to fail, and several checks ask.
            return failure

    @property
    def ladder_path(self) -> Transition:
        """As `path`, for a check that needs a ladder."""
        _ = self.ladder_economy  # Raises if the model has no ladder.
        return self.path
