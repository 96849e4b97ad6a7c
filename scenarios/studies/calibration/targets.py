"""One target of a calibration: which figure it is, when it is measured, and its value."""

from typing import Annotated, Any

import pydantic
from pydantic import Field

from scenarios.studies.calibration.panels import is_firm_dynamics, split_group
from scenarios.studies.calibration.top_sellers import OF_LEADER
from tradeladder.core.catalogue import FRACTION, GROSS, PER_YEAR, describe_moment
from tradeladder.core.limits import MAX_TRANSITION_YEARS
from tradeladder.core.parameters import Parameters

_PAIR = Field(min_length=2, max_length=2)


class Target(pydantic.BaseModel):
    """A value to match.

    Attributes
    ----------
    moment : the model's name for it; by default the target's own.
    net : whether to compare the moment less one, as papers do with markups.
    year, years : a date on the transition, or the first and last date of a mean.
    gap : makes it the share of lines at this gap, or between two gaps, both included.
    function : makes it what a `PanelFunction` gives in a simulated panel.
    """

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, strict=True
    )

    value: float
    standard_error: float | None = Field(None, ge=0)
    weight: float = Field(1.0, gt=0)
    moment: str | None = None
    net: bool = False
    simulated: bool = False
    year: float | None = Field(None, ge=0)
    years: Annotated[list[float], _PAIR] | None = None
    gap: int | Annotated[list[int], _PAIR] | None = None
    function: Annotated[
        Any, pydantic.PlainSerializer(lambda value: str(value), when_used="unless-none")
    ] = None

    def _is_of_panels(self, name: str, model: type[Parameters]) -> bool:
        """Whether it is a statistic of a panel, and none of the model's own moments."""
        if self.function is not None:
            return True
        return self.gap is None and is_firm_dynamics(self.moment or name, model)

    @property
    def _window(self) -> tuple[float, float] | None:
        """The first and the last date, which are the same for a `year`."""
        if self.years is not None:
            return self.years[0], self.years[1]
        return None if self.year is None else (self.year, self.year)

    @property
    def _gaps(self) -> tuple[int, int] | None:
        """The lowest and the highest gap."""
        if isinstance(self.gap, list):
            return self.gap[0], self.gap[1]
        return None if self.gap is None else (self.gap, self.gap)


def target_faults(name: str, target: Target, model: Parameters, has_transition: bool) -> list[str]:
    """The keys of a target that contradict each other, or the rest of the file."""
    faults = []
    if target.year is not None and not has_transition:
        faults.append(
            f"{name} has a year, which needs [transition] with to = {{name = value}} or a start"
        )
    if target.year is not None and target.years is not None:
        faults.append(f"{name} can have a year or a window of years, but not both")
    needs_panel = target._is_of_panels(name, type(model))
    if needs_panel and any(date % 1 for date in target._window or ()):
        faults.append(f"{name} is measured in a yearly panel, so it needs whole years")
    if target._window and has_transition and target.simulated and not needs_panel:
        faults.append(f"{name} can have a year on a transition or be simulated, but not both")
    if target.years and not 0 <= target.years[0] < target.years[1] <= MAX_TRANSITION_YEARS:
        faults.append(
            f"{name}: years must be [first, last], counted from 0 at the start to at most "
            f"{MAX_TRANSITION_YEARS:,}, not {target.years}"
        )
    if target._gaps and target._gaps[0] > target._gaps[1]:
        faults.append(f"{name}: gap must be one number or [lowest, highest], not {target.gap}")
    if target._gaps and (target.moment is not None or target.function is not None):
        faults.append(
            f"{name} has a gap, which makes it a share of lines, so it takes no moment or "
            'function; firm dynamics at a gap are named as in moment = "growth_sd[gap=2]"'
        )
    return faults


def unit_doubt(name: str, target: Target, model: Parameters) -> str | None:
    """A sentence if the value looks like a percentage, or like a net markup."""
    unit = label_and_unit(name, target, model)[1]
    is_growth = (target.moment or name).endswith(("growth", "interest_rate"))
    largest = {FRACTION: 1, PER_YEAR: 0.3 if is_growth else 1, GROSS: 10, "net": 10}
    if abs(target.value) > largest.get(unit, float("inf")):
        return (
            f"{name} = {target.value:g} looks like a percentage; rates and shares are fractions, "
            "as in 0.05 for 5%, and markups are gross, as in 1.3"
        )
    if unit == GROSS and 0 < target.value < 1:
        return f"{name} = {target.value:g} is below one; if it is a net markup, add net = true"
    return None


def label_and_unit(name: str, target: Target, model: Parameters) -> tuple[str, str]:
    """The catalogue's words for a target, with its gap and its dates."""
    moment = target.moment or name
    statistic, _ = split_group(moment)
    entry = describe_moment(OF_LEADER.get(statistic, statistic), model)
    label = entry.label
    if statistic in OF_LEADER:
        label = label.replace("Leader", "Top seller").replace("leader", "top seller")
    label += moment.removeprefix(statistic).replace("[", " (").replace("]", ")")
    unit = entry.unit
    if target._gaps:
        label, unit = f"Share of lines at gap {_span(*target._gaps)}", FRACTION
    if target.net:
        label, unit = f"{label}, less one", "net"
    if target._window:
        label += f", year{'s' * bool(target.years)} {_span(*target._window)}"
    return label, unit


def _span(first: float, last: float) -> str:
    return f"{first:g}" if first == last else f"{first:g} to {last:g}"
