"""Targets that are measured in a simulated panel: firm dynamics, and a user's own function."""

import numbers
import re
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.dynamics.exact import exact_dynamics
from analytic.equilibrium.economy import Economy
from scenarios.studies.calibration import top_sellers
from tradeladder.core import panel_statistics
from tradeladder.core.catalogue import LADDER_MOMENTS, listed_moments
from tradeladder.core.errors import InputError, ModelWarning, unknown_name
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import user_path
from tradeladder.core.user_files import UserFile

_IN_FILE = re.compile(r"(?P<path>.+\.py):(?P<name>\w+)", re.IGNORECASE)
_IN_GROUP = re.compile(r"(?P<name>\w+)\[(?P<group>.+=.+)\]")


class UncomputableError(InputError):
    """The model's side of a target cannot be computed, for a reason that no parameter mends."""


@dataclass(frozen=True)
class PanelFunction:
    """A user's function of a panel. One from a file travels to the workers as that file's text."""

    name: str
    source: UserFile | Callable[[pd.DataFrame], Any]

    @classmethod
    def found(cls, given: Any, folder: Path) -> "PanelFunction":
        """From a function itself, or from `file.py:name`, which is looked for from `folder`."""
        if isinstance(given, cls):
            return given
        if callable(given):
            return cls(getattr(given, "__name__", type(given).__name__), given)
        parts = _IN_FILE.fullmatch(str(given))
        if parts is None:
            raise InputError(
                f'function must name a file and a function, as "mine.py:slope", not {given!r}'
            )
        file = UserFile.read(folder / user_path(parts["path"]))
        defined = [name for name, value in vars(file.load().main).items() if callable(value)]
        if parts["name"] not in defined:
            raise InputError(unknown_name(f"function in {parts['path']}", parts["name"], defined))
        return cls(parts["name"], file)

    def __str__(self) -> str:
        if isinstance(self.source, UserFile):
            return f"{self.source.path.name}:{self.name} ({self.source.code_digest[:12]})"
        return self.name

    def figures(self, panel: pd.DataFrame, target: str) -> float | dict[str, float]:
        """One number, or numbers by name."""
        source = self.source
        function = getattr(source.run(), self.name) if isinstance(source, UserFile) else source
        try:
            found = function(panel.copy())
        except Exception as error:
            own = traceback.extract_tb(error.__traceback__)[:2][-1]
            raise UncomputableError(
                f"{target}: its function failed on a simulated panel, in {Path(own.filename).name}"
                f", line {own.lineno}: {type(error).__name__}: {error}. The panel's columns are "
                f"{', '.join(panel.columns)}"
            ) from error
        if _is_number(found):
            return float(found)
        if isinstance(found, Mapping | pd.Series):
            return {str(key): float(value) for key, value in found.items() if _is_number(value)}
        raise UncomputableError(
            f"{target}: its function must return a number or numbers by name, not a "
            f"{type(found).__name__}"
        )


def _is_number(value: Any) -> bool:
    is_scalar_array = isinstance(value, np.ndarray) and value.shape == ()
    return isinstance(value[()] if is_scalar_array else value, numbers.Real)


def split_group(moment: str) -> tuple[str, list[str]]:
    """From `growth_sd[gap=2]` to the statistic and the columns that make its group."""
    parts = _IN_GROUP.fullmatch(moment)
    if parts is None:
        return moment, []
    return parts["name"], [one.partition("=")[0].strip() for one in parts["group"].split(",")]


@cache
def statistics() -> frozenset[str]:
    """What `abm.firm_dynamics` measures, with leaders' statistics also as top sellers'."""
    return frozenset([*(name for name, *_ in panel_statistics.entries()), *top_sellers.OF_LEADER])


@cache
def is_firm_dynamics(moment: str, model: type[Parameters]) -> bool:
    """Whether a name is one of `statistics`, and not one of the model's own moments too."""
    name, columns = split_group(moment)
    own = {*listed_moments(model), *(entry.name for entry in LADDER_MOMENTS)}
    return name in statistics() and (bool(columns) or name not in own)


def exact_values(economy: Economy, names: Collection[str]) -> dict[str, float]:
    """Statistics on the balanced growth path: those of these `names` that it has, and more."""
    of_top_sellers = [name in top_sellers.OF_LEADER for name in names]
    found = {} if all(of_top_sellers) else exact_dynamics(economy)
    return found | (top_sellers.exact_values(economy) if any(of_top_sellers) else {})


def firm_dynamics(panel: pd.DataFrame, names: list[str], by: list[str]) -> dict[str, float]:
    """Some statistics in each group, by names without spaces. Their caveats are warnings."""
    found = {}
    if leaders := [top_sellers.OF_LEADER[name] for name in names if name in top_sellers.OF_LEADER]:
        market = _measured(top_sellers.home_market(panel), leaders, by, country=None)
        found = {name.replace("leader", "top_seller", 1): value for name, value in market.items()}
    if others := [name for name in names if name not in top_sellers.OF_LEADER]:
        found |= _measured(panel, others, by, country="Home")
    return found


def _measured(
    panel: pd.DataFrame, names: list[str], by: list[str], country: str | None
) -> dict[str, float]:
    try:
        found = abm.firm_dynamics(panel, statistics=names, by=by, country=country, draws=0)
    except InputError as error:
        raise UncomputableError(
            f"{', '.join(names)} cannot be measured in this model's panel: {error}"
        ) from None
    for name, caveat in found.caveats.items():
        warnings.warn(f"mind that {name} {_as_clause(caveat)}", ModelWarning, stacklevel=2)
    return {name.replace(" ", ""): value for name, value in found.moments.items()}


def _as_clause(caveat: str) -> str:
    return caveat if caveat.startswith("drifts") else f"rests on a convention: {caveat}"
