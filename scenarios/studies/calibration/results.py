"""A calibration's fit, precision and sensitivity."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from analytic.ladders.ladder import Floats
from scenarios.inputs.scenario import Scenario
from scenarios.inputs.uncertainty import Uncertainty
from scenarios.studies.calibration import identification, inference, objective
from scenarios.studies.calibration.identification import NoisyJacobian
from scenarios.studies.calibration.inference import Overidentification
from scenarios.studies.calibration.problem import Problem, unused_settings
from scenarios.studies.calibration.targets import label_and_unit
from scenarios.studies.uncertainty.delta_method import with_intervals
from tradeladder.core.caught_warnings import recorded_warnings
from tradeladder.core.finite_differences import forward_differences
from tradeladder.core.larger_cap import CapCheck, cap_check_of
from tradeladder.core.parameters import Parameters
from tradeladder.core.storage import provenance
from tradeladder.reporting.report import Report
from tradeladder.reporting.results import Result
from tradeladder.reporting.tables import write_csv
from tradeladder.reporting.views import View, view_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_BOUND = 1e-3  # Of the distance between the bounds.
_BOUNDS = {"lower": "searched_from", "upper": "searched_to"}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The best point found.

    Attributes
    ----------
    position : (P,) in the unit box that the bounds span.
    moments, start_moments : (M,) solved again at that point, and at the file's own parameters.
    jacobian : (M, P) slopes of the moments in the unit box.
    failures : how many of the `evaluations` failed, by reason.
    settled : whether the polish stopped because no step helped.
    slopes : those behind the standard errors, in the parameters' units and with their noise.
    cautions : what the model warned of at the best point, and at the start.
    method : which searches ran, in words.
    simulation_covariance : (M, M) of the simulated moments over seeds, if targets have errors.
    """

    kind = "calibration"

    problem: Problem
    position: Floats
    moments: Floats
    start_moments: Floats
    jacobian: Floats
    evaluations: int
    failures: dict[str, int]
    settled: bool
    slopes: NoisyJacobian | None = None
    cautions: tuple[str, ...] = ()
    method: str = ""
    simulation_covariance: Floats | None = None

    @cached_property
    def parameters(self) -> Parameters:
        """All parameters, free and fixed. Results computed from them repeat the fit's warnings."""
        return self.problem.at(self.position)._carrying(self._doubts())

    @property
    def distance(self) -> float:
        """The distance from the targets."""
        return float(objective.distance(self.problem, self.moments))

    @property
    def start_distance(self) -> float:
        """The distance at the file's own parameters."""
        return float(objective.distance(self.problem, self.start_moments))

    def fit(self) -> pd.DataFrame:
        """Each target beside the model, calibrated and at the file's own parameters."""
        columns = {"data": self.problem.data, "model": self.moments, "start": self.start_moments}
        return pd.DataFrame(columns, pd.Index(self.problem.targets, name="target"))

    def unidentified(self) -> list[str]:
        """Parameters in a direction along which, to first order, no target moves."""
        flat = identification.unidentified(self._slopes)
        return [name for name, is_flat in zip(self.problem.free, flat, strict=True) if is_flat]

    @cached_property
    def _slopes(self) -> NoisyJacobian:
        """Those measured at the estimate. Without them, `jacobian` is taken to be good to 1e-7."""
        if self.slopes is not None:
            return self.slopes
        values = self.jacobian / np.ptp(self.problem.bounds, axis=0)
        sizes = np.outer(np.abs(self.moments) + 1e-3, 1 / np.ptp(self.problem.bounds, axis=0))
        return NoisyJacobian(values, 1e-7 * sizes)

    def on_bounds(self) -> list[str]:
        """Parameters that sit on a bound."""
        room = np.minimum(self.position, 1 - self.position)
        return [name for name, x in zip(self.problem.free, room, strict=True) if x < _ON_BOUND]

    def sensitivity(self) -> pd.DataFrame:
        """Each parameter's change per unit of each target: (G'WG)⁻¹G'W, ignoring the bounds.

        See Andrews, Gentzkow and Shapiro (2017). A distance in absolute values is treated as
        the sum of squares of the same errors.
        """
        matrix = identification.sensitivity(self._slopes, self._root)
        names = pd.Index(self.problem.free, name="parameter")
        return pd.DataFrame(matrix, names, list(self.problem.targets))

    @cached_property
    def _root(self) -> Floats:
        """(M, M) slopes of the weighted errors in the moments, at the data."""
        data = self.problem.data
        steps = 1e-6 * np.where(data == 0, 1, np.abs(data))
        residuals = partial(objective.residuals, self.problem)
        return forward_differences(residuals, data, steps, np.zeros(len(data)))

    @cached_property
    def _noise(self) -> Floats | None:
        """(M, M) covariance of the model's moments less the data; None if it is not known."""
        noise = self.problem.target_covariance()
        if self.simulation_covariance is not None:
            noise = noise + self.simulation_covariance
        return noise if np.isfinite(noise).all() else None

    @cached_property
    def _covariance(self) -> Floats:
        """(P, P) within the identified directions."""
        if self._noise is None:
            return np.full((len(self.position),) * 2, np.nan)
        is_absolute = objective.is_absolute(self.problem)
        return inference.parameter_covariance(self._slopes, self._root, self._noise, is_absolute)

    def covariance(self) -> pd.DataFrame:
        """Of the estimates, from the noise of the data and of the simulation, ignoring the bounds.

        It is NaN for parameters that are not identified, and unless all targets have errors.
        """
        names = pd.Index(self.problem.free, name="parameter")
        table = pd.DataFrame(self._covariance, names, list(names), copy=True)
        table.loc[self.unidentified()] = np.nan
        table[self.unidentified()] = np.nan
        return table

    def overidentification(self) -> Overidentification | None:
        """The J test. None unless targets have errors and outnumber the identified parameters.

        A parameter on a bound counts as fixed, since it cannot move to absorb a miss.
        """
        if self._noise is None:
            return None
        moves = ~np.isin(list(self.problem.free), self.on_bounds())
        slopes = NoisyJacobian(self._slopes.values[:, moves], self._slopes.noise[:, moves])
        return inference.overidentification(slopes, self.moments - self.problem.data, self._noise)

    def estimates(self) -> pd.DataFrame:
        """Each free parameter. One on a bound, or not identified, has no standard error.

        Its 95% interval runs from `interval_low` to `interval_high`. `lower` and `upper` are the
        bounds of the search, and say nothing of precision.
        """
        covariance = self.covariance()
        values = pd.Series(self.problem.at(self.position).to_dict())[covariance.index].astype(float)
        errors = pd.Series(np.sqrt(np.diag(covariance)), covariance.index)
        errors[self.on_bounds()] = np.nan
        table = with_intervals(values, errors).rename(columns={"value": "estimate"})
        table.insert(2, "lower", self.problem.bounds[0])
        table.insert(3, "upper", self.problem.bounds[1])
        return table.rename_axis("parameter")

    @property
    def scenario(self) -> Scenario:
        """The estimates, ready to run, with their covariance and warnings."""
        problem = self.problem
        settings = {str(name): value for name, value in problem.simulation.items()}
        known: dict[str, Any] = {}
        if self._noise is not None and identification.identified_part(self._slopes)[0].size:
            known = {
                "names": list(problem.free),
                "estimates": self.estimates().estimate.tolist(),
                "covariance": self._covariance.tolist(),
                "tied": problem.tied,
            }
        texts = self._doubts()
        uncertainty = Uncertainty(**known, warnings=texts) if known or texts else None
        return Scenario(self.parameters, settings, problem.title, uncertainty)

    def _doubts(self) -> list[str]:
        """The warnings that hold for anything computed from the estimates."""
        found = [f"{name} sits on a bound." for name in self.on_bounds()]
        if names := self.unidentified():
            narrow = " Intervals leave out what the targets cannot tell, and may be too narrow."
            found.append(f"The targets do not identify {', '.join(names)}.")
            found[-1] += "" if self._noise is None else narrow
        errors = np.sqrt(np.diag(self.covariance()))  # Those of parameters on a bound too.
        found += inference.weakly_identified(self.problem, self.estimates().estimate, errors)
        found += inference.rejected(self.overidentification())
        found += [*inference.about_errors(self.problem), *self.problem._cautions]
        if self._noise is None and self.simulation_covariance is not None:
            found.append("On other seeds a target is often undefined, so there are no intervals.")
        return found

    @cached_property
    def _cap_check(self) -> CapCheck:
        """That of the balanced growth path at the estimates."""
        with recorded_warnings(show=False):  # `cautions` has the model's own warnings.
            return cap_check_of(self.problem.at(self.position).solve())

    def warnings(self) -> list[str]:
        """What a reader must know before trusting the estimates."""
        found = self._doubts()
        if self.failures:
            found.append(
                f"{sum(self.failures.values()):,} of {self.evaluations:,} evaluations failed, "
                f"for example with {next(iter(self.failures))}"
            )
        if not self.settled:
            found.append("The polish ran out of rounds; raise polish in [search].")
        found += [*self.cautions, *self._cap_check.warnings(), *unused_settings(self.problem)]
        # `cautions` repeats the model's own warnings, and says where each arose.
        return found + [text for text in self._warnings if not any(text in one for one in found)]

    def _data(self) -> xr.Dataset:
        """The estimates by parameter, the fit by target, and the sensitivity by both."""
        problem = self.problem
        variables: dict[str, Any] = {
            **{str(name): ("parameter", x.to_numpy()) for name, x in self.estimates().items()},
            **{str(name): ("target", x.to_numpy()) for name, x in self.fit().items()},
            "sensitivity": (("parameter", "target"), self.sensitivity().to_numpy()),
            "covariance": (("parameter", "other_parameter"), self.covariance().to_numpy()),
            "distance": self.distance,
            "start_distance": self.start_distance,
        }
        for name in _BOUNDS:
            variables[name] += ({"long_name": f"{name} bound of the search"},)
        if test := self.overidentification():
            variables |= {f"overidentification_{key}": x for key, x in test._asdict().items()}
        labels, units = zip(*self._entries(), strict=True)
        coordinates = {
            "parameter": list(problem.free),
            "other_parameter": list(problem.free),
            "target": list(problem.targets),
            "label": ("target", list(labels)),
            "unit": ("target", list(units)),
        }
        search = {
            "evaluations": self.evaluations,
            "failures": self.failures,
            "settled": self.settled,
            "method": self.method,
        }
        records = {"problem": problem.model_dump(exclude_defaults=True), "search": search}
        if uncertainty := self.scenario.uncertainty:
            records["uncertainty"] = uncertainty.model_dump(exclude_defaults=True)
        return xr.Dataset(variables, coordinates, provenance(self.kind, self.parameters, **records))

    def _entries(self) -> list[tuple[str, str]]:
        """Each target's label and unit."""
        model = self.problem.start
        return [label_and_unit(*item, model) for item in self.problem.targets.items()]

    def _moments(self) -> pd.DataFrame:
        return self.fit().rename(columns={"model": "value"})

    def moment_table(self) -> pd.DataFrame:
        """A row for each target: the model's `value`, then the `data` and the `start`."""
        labels, units = zip(*self._entries(), strict=True)
        return super().moment_table().assign(label=labels, unit=units)

    def _table(self) -> pd.DataFrame:
        """The estimates as readers see them, with the bounds last and under plain names."""
        table = self.estimates()
        bounds = table[list(_BOUNDS)].rename(columns=_BOUNDS)
        return table.drop(columns=list(_BOUNDS)).dropna(axis=1, how="all").join(bounds)

    def _figures(self) -> "dict[str, Figure]":
        return {"fit": _fit_figure(self.fit(), [label for label, _ in self._entries()])}

    def _report(self) -> Report:
        """Tables, and scenario.toml, which is ready to run."""
        text = self.scenario.to_toml()
        appendix = {"sensitivity": self.sensitivity().reset_index()}
        if self._noise is not None:
            appendix["covariance"] = self.covariance().reset_index()
        return Report(
            self.problem.title,
            notes=[*self._notes(), *(f"Warning: {warning}" for warning in self.warnings())],
            tables={"estimates": self._table().reset_index(), "fit": self.fit().reset_index()},
            appendix=appendix,
            captions={
                "sensitivity": "How far each estimate moves per unit of each target, with shares "
                "as fractions."
            },
            files={
                "scenario.toml": lambda path: path.write_text(text, encoding="utf-8"),
                "estimates.csv": partial(write_csv, self.estimates()),  # Programs read all columns.
            },
        )

    def _notes(self) -> list[str]:
        notes = [self._summary()]
        if self._noise is not None:
            simulation = " and of the simulation" * self.problem.is_noisy
            notes.append(f"Intervals are at 95%, and count the noise of the data{simulation}.")
        if test := self.overidentification():
            notes.append(f"Test of the over-identifying restrictions: {test}.")
        return notes

    def _summary(self) -> str:
        return (
            f"The {self.problem.distance} distance is {self.distance:.5g} after "
            f"{self.evaluations:,} evaluations, and {self.start_distance:.5g} at the start."
            + (f" It was found by {self.method}." if self.method else "")
        )

    def _sentences(self) -> tuple[list[str], list[str]]:
        return self._notes(), []

    def _more_views(self) -> list[View]:
        return [view_of(self.fit(), self._vocabulary())]


def _fit_figure(fit: pd.DataFrame, labels: list[str]) -> "Figure":
    """Each target's miss, at the estimate and at the start."""
    from tradeladder.reporting.figures import new_figure  # Matplotlib is slow to import.

    is_relative = bool((fit.data != 0).all())
    scale = fit.data.abs() / 100 if is_relative else 1
    unit = "% of the data" if is_relative else "each target's unit"
    figure, (axes,) = new_figure(
        (f"Model less data ({unit})", "Target"),
        caption="How far the model is from each target. The vertical line is a perfect fit.",
    )
    rows = np.arange(len(fit))
    axes.axvline(0, color="black", linewidth=0.8)
    for column, label, marker in (("model", "calibrated", "o"), ("start", "at the start", "x")):
        axes.plot((fit[column] - fit.data) / scale, rows, marker, label=label)
    axes.set_yticks(rows, labels, parse_math=False)
    axes.invert_yaxis()
    figure.set_figheight(max(3.5, 0.3 * len(fit)))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
