"""How far from a printed figure ours may lie and still match it.

A paper rounds its parameters, so each may be off by half a unit h_i of its last printed digit. To
first order that moves a figure F by at most its margin, Σ_i h_i |∂F/∂θ_i|. The derivatives are
forward differences with a short step. Export cutoffs therefore stay where they are, so a jump at
a cutoff never excuses a miss.

In our own checks on simulations, the margin is half the width of a confidence interval instead.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication.comparison import Ours, half_unit, read_toml
from tradeladder.core.arrays import Floats
from tradeladder.core.finite_differences import forward_differences, pointwise

_STEP = 0.01  # Of a half unit: too short to cross a cutoff, and above the solvers' noise.

ECONOMIES = 8
_FALSE_ALARMS = 0.001  # The chance that a correct figure fails its check.


@cache
def printed_inputs() -> dict[str, dict[str, str]]:
    """The rounded numbers behind each preset's figures, with their printed digits."""
    return read_toml("studies/replication/printed_inputs.toml")


@dataclass(frozen=True)
class Inputs:
    """A preset's printed inputs, each moved by its entry in `shifts`, in half units."""

    preset: str
    shifts: tuple[tuple[str, float], ...] = ()

    def __getitem__(self, name: str) -> float:
        printed = printed_inputs()[self.preset][name]
        return float(printed) + dict(self.shifts).get(name, 0.0) * half_unit(printed)

    @property
    def parameters(self) -> Any:
        """The model at these inputs."""
        model = PRESETS[self.preset]
        moved = {name: self[name] for name, _ in self.shifts if name in model.to_dict()}
        return model.replace(**moved) if moved else model


Compute = Callable[[Inputs], Mapping[str, float]]


def with_margins(preset: str, compute: Compute, quick: Compute | None = None) -> dict[str, Ours]:
    """What `compute` gives at the printed inputs. The rougher `quick` serves the derivatives."""
    figures, names = compute(Inputs(preset)), list(printed_inputs()[preset])

    def figures_at(shifts: Floats) -> Floats:
        moved = tuple((name, float(by)) for name, by in zip(names, shifts, strict=True) if by)
        found = (quick or compute)(Inputs(preset, moved))
        return np.array([found[key] for key in figures], float)

    printed, steps = np.zeros(len(names)), np.full(len(names), _STEP)
    jacobian = forward_differences(pointwise(figures_at), printed, steps, figures_at(printed))
    margins = np.abs(jacobian).sum(axis=1)
    return {
        key: Ours(value, float(margin))
        for (key, value), margin in zip(figures.items(), margins, strict=True)
    }


def sampled(mean: float, standard_error: float) -> Ours:
    """A mean over independent economies, with the half width of its confidence interval."""
    return Ours(mean, float(stats.t(ECONOMIES - 1).isf(_FALSE_ALARMS / 2)) * standard_error)


def mean_of(by_economy: ArrayLike) -> Ours:
    """As `sampled`, from each economy's figure."""
    return sampled(float(stats.tmean(by_economy)), float(stats.sem(by_economy)))
