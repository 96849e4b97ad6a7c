"""Optimal tariffs and R&D subsidies in the trade policy model, alone and against a rival.

Export cutoffs make welfare jump with tariffs, so every search runs over a grid.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from analytic import Experiment
from analytic.core.errors import (
    InputError,
    ModelWarning,
    SolveError,
    raise_together,
    unknown_name,
)
from analytic.core.limits import MAX_POLICIES
from analytic.core.storage import provenance
from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.models.trade_policy.economics import TradePolicyEconomics
from analytic.models.trade_policy.experiment import checked_horizons
from scenarios.studies.cautions import caught, counted

HORIZONS = (10, 20, 30, 35, 40, 50)
_INSTRUMENTS = {"subsidy": ["subsidy"], "tariff": ["tariff"], "both": ["tariff", "subsidy"]}
_LOWEST = {"tariff": 0.0, "subsidy": -1.0}  # That the model allows.
_TIE = 1e-9  # Gains this close are equal, as those of any two prohibitive tariffs are.

Progress = Callable[[int, int], None]


def cutoff_tariffs(parameters: TradePolicyEconomics) -> list[float]:
    """Zero, then the least Home tariff that shuts out each further gap's imports."""
    power = parameters.factor_share / (1 - parameters.factor_share)
    barriers = (1 + parameters.step_size) ** (power * np.arange(1, parameters.max_gap + 1))
    least = np.ceil((barriers - parameters.trade_cost) * 1e6 + 1e-3) / 1e6
    return [0.0, *least[least > 0].tolist()]


def _grids(
    parameters: TradePolicyEconomics,
    instrument: str,
    given: Mapping[str, Sequence[float] | None],
    points: Mapping[str, int],
) -> dict[str, list[float]]:
    """Each instrument's values: those given, or steps of `points` percentage points from zero."""
    if instrument not in _INSTRUMENTS:
        raise InputError(unknown_name("instrument", instrument, _INSTRUMENTS))
    raise_together(
        f"a grid of {name} values has no use when the instrument is {instrument!r}"
        for name, values in given.items()
        if values is not None and name not in _INSTRUMENTS[instrument]
    )
    grids = {}
    for name in _INSTRUMENTS[instrument]:
        step, values = points[name], given[name]
        if values is None:
            prohibitive = min(cutoff_tariffs(parameters)[-1], 1)
            top = step * math.ceil(100 * prohibitive / step) if name == "tariff" else 86
            values = [point / 100 for point in range(0, top + 1, step)]
        listed = np.ravel(np.array(values, object)).tolist() or [None]
        grids[name] = sorted({getattr(parameters.replace(**{name: v}), name) for v in listed})
    return grids


def _evaluate(
    experiment: Experiment,
    grids: Mapping[str, Sequence[float]],
    horizons: Sequence[float],
    changes_for: Callable[[dict[str, float]], dict[str, float]],
    progress: Progress | None,
) -> xr.DataArray:
    """Both countries' gains at every point of the grids; NaN where no equilibrium is found."""
    shape = [len(values) for values in grids.values()]
    if (total := math.prod(shape)) > MAX_POLICIES:
        raise InputError(f"{total:,} policies are over the limit of {MAX_POLICIES:,}; use fewer")
    experiment.path(max(horizons))  # A baseline that fails is an error, not a missing point.
    gains = np.full((total, len(horizons), 2), np.nan)
    failures = []
    warned = []
    for done, point in enumerate(itertools.product(*grids.values())):
        with caught() as messages:
            try:
                changes = changes_for(dict(zip(grids, point, strict=True)))
                gains[done] = experiment.gains(horizons, **changes)
            except SolveError as error:
                failures.append(error)
        warned.append(messages)
        if progress:
            progress(done + 1, total)
    if len(failures) == total:
        raise SolveError(f"no policy on the grid could be solved. The first: {failures[0]}")
    if failures:
        message = f"{len(failures)} of {total} policies are left out. The first: {failures[0]}"
        warnings.warn(message, ModelWarning, stacklevel=3)
    for kind in counted(warned, "policies"):
        warnings.warn(kind, ModelWarning, stacklevel=3)
    coordinates = {**grids, "horizon": list(horizons), "country": ["Home", "Foreign"]}
    attributes = {"units": "share of consumption"}
    return xr.DataArray(
        gains.reshape(*shape, -1, 2), coordinates, list(coordinates), "welfare_gain", attributes
    )


def _is_best(gains: Floats, axis: int) -> Any:
    """Where a gain is the highest along an axis, ties included. NaN never is."""
    return gains >= np.nan_to_num(gains, nan=-np.inf).max(axis=axis, keepdims=True) - _TIE


@dataclass(frozen=True, eq=False, repr=False)
class _Search:
    """Gains over a grid of policies, and the experiment and settings behind them."""

    experiment: Experiment
    gains: xr.DataArray
    settings: dict[str, Any]

    @property
    def instruments(self) -> list[str]:
        """The names of what Home chooses."""
        return _INSTRUMENTS[self.settings["instrument"]]

    @property
    def failed(self) -> int:
        """The number of policies for which no equilibrium was found."""
        return int(self.gains.isnull().any(["horizon", "country"]).sum())

    def to_xarray(self) -> xr.Dataset:
        """Every gain on the grid, with the distribution of gaps that the experiment starts from."""
        experiment, cap = self.experiment, self.experiment.parameters.max_gap
        settings = self.settings | {"change_after": experiment.change_after}
        start = ("gap", experiment.start.lines, {"units": "share of lines"})
        attributes = provenance("policy", experiment.parameters, settings=settings)
        variables = {"welfare_gain": self.gains, "start": start}
        return xr.Dataset(variables, {"gap": np.arange(-cap, cap + 1)}, attributes).copy(deep=True)


class Optimum(_Search):
    """Home's search for its best policy. `gains` is by instrument, horizon and country."""

    @property
    def best(self) -> pd.DataFrame:
        """The best policy by horizon, with both countries' gains. A tie goes to the lowest."""
        by_case = [name for name in ("openness", "horizon") if name in self.gains.dims]
        rows = []
        for case in itertools.product(*(self.gains[name].values for name in by_case)):
            gains = self.gains.sel(dict(zip(by_case, case, strict=True)))
            home = gains.values[..., HOME]
            place = np.unravel_index(_is_best(home.ravel(), 0).argmax(), home.shape)
            chosen = gains[place]
            policy = [float(chosen[name]) for name in self.instruments]
            policy = policy if np.isfinite(home[place]) else [np.nan] * len(policy)
            rows.append([*case, *policy, *chosen.values])
        columns = [*by_case, *self.instruments, "welfare_gain", "foreign_welfare_gain"]
        return pd.DataFrame(rows, columns=columns).set_index(by_case)

    def __repr__(self) -> str:
        return f"Home's best policy\n{self.best.to_string()}"


def optimal_policy(
    experiment: Experiment,
    instrument: str = "subsidy",
    horizons: Sequence[float] = HORIZONS,
    *,
    retaliation: bool = False,
    openness: Sequence[float] | None = None,
    subsidies: Sequence[float] | None = None,
    tariffs: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Search for Home's best permanent "subsidy", "tariff" or "both" (sections 5.3 to 5.7).

    Parameters
    ----------
    horizons : years from the change over which welfare counts.
    retaliation : whether Foreign moves its tariff by as much as Home does, but not below zero.
    openness : tariffs that both countries adopt at the change. The subsidy is found for each.
    subsidies, tariffs : the grids. By default both run from zero in the paper's steps of 0.02,
        to 0.86 and to the first tariff that shuts out all imports.
    progress : called with the policies done and their total.
    """
    _check_experiment(experiment)
    before, horizons = experiment.parameters, sorted(set(checked_horizons(horizons)))
    given = {"subsidy": subsidies, "tariff": tariffs}
    grids = _grids(before, instrument, given, {"subsidy": 2, "tariff": 2})
    if retaliation and "tariff" not in grids:
        raise InputError("retaliation answers a tariff, so the instrument must be tariff or both")
    if openness is not None:
        if "tariff" in grids:
            raise InputError("openness sets both tariffs, so the instrument must be subsidy")
        levels = _grids(before, "tariff", {"tariff": openness}, {"tariff": 2})["tariff"]
        grids = {"openness": levels, **grids}

    def changes_for(policy: dict[str, float]) -> dict[str, float]:
        if "openness" in policy:
            policy["tariff"] = policy["foreign_tariff"] = policy.pop("openness")
        elif retaliation:
            answer = policy["tariff"] + (before.foreign_tariff - before.tariff)
            policy["foreign_tariff"] = max(answer, 0.0)
        return policy

    gains = _evaluate(experiment, grids, horizons, changes_for, progress)
    optimum = Optimum(experiment, gains, {"instrument": instrument, "retaliation": retaliation})
    # With retaliation, a higher tariff matters until Foreign's is prohibitive too.
    lag = max(before.tariff - before.foreign_tariff, 0) if retaliation else 0
    for name in optimum.instruments:
        _warn_at_edge(name, optimum.best[name], grids[name], cutoff_tariffs(before)[-1] + lag)
    return optimum


def _warn_at_edge(
    name: str, chosen: Iterable[float], grid: Sequence[float], prohibitive: float
) -> None:
    """Warn of a choice that ends its grid, if a policy beyond it is allowed and could differ."""
    edges = set()
    if grid[0] > _LOWEST[name]:
        edges.add(grid[0])
    if name != "tariff" or grid[-1] < prohibitive:
        edges.add(grid[-1])
    if len(grid) > 1 and (reached := sorted(edges & set(chosen))):
        message = (
            f"a best {name} lies at the end of its grid ({', '.join(f'{x:g}' for x in reached)}); "
            "a wider grid may hold a better one"
        )
        warnings.warn(message, ModelWarning, stacklevel=3)


def _check_experiment(experiment: object) -> None:
    if not isinstance(experiment, Experiment):
        raise InputError(
            "a policy search needs an Experiment, as in Experiment(TradePolicy()), not a "
            f"{type(experiment).__name__}"
        )


class War(_Search):
    """Both countries' gains from every pair of policies, chosen once and at the same time."""

    def _pairs(self, home_best: bool, foreign_best: bool) -> pd.DataFrame:
        """The pairs of policies at which the named countries cannot do better alone."""
        names = [*self.instruments, *(f"foreign_{name}" for name in self.instruments)]
        points = list(itertools.product(*(self.gains[name].values for name in names)))
        size, tables = math.isqrt(len(points)), []
        for horizon in self.gains.horizon.values:
            gains = self.gains.sel(horizon=horizon).values.reshape(size, size, 2)
            keep = _is_best(gains[..., HOME], 0) | (not home_best)
            keep &= _is_best(gains[..., FOREIGN], 1) | (not foreign_best)
            rows = np.column_stack([np.full(len(points), horizon), points, gains.reshape(-1, 2)])
            tables.append(rows[keep.ravel()])
        columns = ["horizon", *names, "welfare_gain", "foreign_welfare_gain"]
        return pd.DataFrame(np.vstack(tables), columns=columns)

    def best_responses(self, country: str = "home") -> pd.DataFrame:
        """The best answer of "home" or "foreign" to each rival policy. A tie goes to the lowest."""
        if country not in ("home", "foreign"):
            raise InputError(unknown_name("country", country, ["home", "foreign"]))
        home = country == "home"
        given = ["horizon", *(f"foreign_{name}" if home else name for name in self.instruments)]
        return self._pairs(home, not home).drop_duplicates(given).set_index(given).sort_index()

    @property
    def nash(self) -> pd.DataFrame:
        """Every Nash equilibrium in pure strategies on the grid. A horizon may have none."""
        return self._pairs(True, True).set_index("horizon")

    def verdicts(self) -> list[str]:
        """A sentence for each horizon at which the grid has no equilibrium, or several."""
        found, sentences = self.nash.index.tolist(), []
        for horizon in self.gains.horizon.values:
            if (count := found.count(horizon)) != 1:
                number = f"{count} Nash equilibria" if count else "no Nash equilibrium"
                sentences.append(
                    f"Over {horizon:g} years this grid has {number} in pure strategies."
                )
        return sentences

    def __repr__(self) -> str:
        return "\n".join(["Nash equilibria", self.nash.to_string(), *self.verdicts()])


def policy_war(
    experiment: Experiment,
    instrument: str = "tariff",
    horizons: Sequence[float] = HORIZONS,
    *,
    subsidies: Sequence[float] | None = None,
    tariffs: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> War:
    """Let both countries choose a permanent "subsidy", "tariff" or "both" from the same grids.

    Arguments are those of `optimal_policy`. The work grows with the square of the grid, so
    default steps are wider: 0.05 for subsidies alone, and 0.10 and 0.04 for both instruments.
    """
    _check_experiment(experiment)
    horizons = sorted(set(checked_horizons(horizons)))
    points = {"subsidy": 10, "tariff": 4} if instrument == "both" else {"subsidy": 5, "tariff": 2}
    given = {"subsidy": subsidies, "tariff": tariffs}
    grids = _grids(experiment.parameters, instrument, given, points)
    grids |= {f"foreign_{name}": values for name, values in grids.items()}
    gains = _evaluate(experiment, grids, horizons, dict, progress)
    war = War(experiment, gains, {"instrument": instrument})
    for name in war.instruments:
        chosen = war.nash[[name, f"foreign_{name}"]].to_numpy().flat
        _warn_at_edge(name, chosen, grids[name], cutoff_tariffs(experiment.parameters)[-1])
    return war
