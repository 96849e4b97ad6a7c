"""How far the rounding of a paper's printed parameters can move a figure.

Each parameter may be off by half a unit of its last printed digit. A figure's margin is the sum
over parameters of that half unit times the size of the figure's slope. Export cutoffs therefore
stay where they are, so a jump at a cutoff never excuses a miss.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.comparison import Ours, half_unit, read_toml

_STEP = 0.01  # Of a half unit, for slopes: too short to cross a cutoff, and above solvers' noise.


@cache
def printed_inputs() -> dict[str, dict[str, str]]:
    """The rounded numbers behind each preset's figures, with their printed digits."""
    return read_toml("studies/replication/printed_inputs.toml")


@dataclass(frozen=True)
class Inputs:
    """A preset's printed inputs. The one named `moved` is a short step above its printed value."""

    preset: str
    moved: str = ""

    def __getitem__(self, name: str) -> float:
        printed = printed_inputs()[self.preset][name]
        return float(printed) + (name == self.moved) * _STEP * half_unit(printed)

    @property
    def parameters(self) -> Any:
        """The model at these inputs."""
        model = PRESETS[self.preset]
        if self.moved in model.to_dict():
            return model.replace(**{self.moved: self[self.moved]})
        return model


Figures = Callable[[Inputs], Mapping[str, float]]


def with_margins(preset: str, figures: Figures, quick: Figures | None = None) -> dict[str, Ours]:
    """Figures at the printed inputs. `quick` is a rougher version of them, for the slopes alone."""
    quick = quick or figures
    base = quick(Inputs(preset))
    moved = [quick(Inputs(preset, name)) for name in printed_inputs()[preset]]
    return {
        key: Ours(value, sum(abs(one[key] - base[key]) for one in moved) / _STEP)
        for key, value in figures(Inputs(preset)).items()
    }
