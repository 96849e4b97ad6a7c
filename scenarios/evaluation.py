"""A model's moments at many parameter values, for sweeps and calibration."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import abm
from abm.jobs import Progress, run_on
from analytic import InputError, ModelWarning, SolveError, TradePolicy, solve_transition
from analytic.parameters import Parameters

Outcome = dict[str, Any]
"""Moments by name, or only `error`, with the reason."""


@dataclass(frozen=True)
class Evaluator:
    """What to measure at each point.

    Exact moments keep their names. `simulation` holds arguments of `abm.simulate`, and adds
    `simulated_NAME` and `standard_error_NAME`; every point uses the same seed. `years` adds
    `year_T_NAME`, T years after the change `to`. `lead_in` adds `lead_in_NAME`, the means over
    1975-81 of `trade_policy`.
    """

    parameters: Parameters
    simulation: Mapping[str, Any] | None = None
    to: Mapping[str, Any] = field(default_factory=dict)
    years: Sequence[float] = ()
    lead_in: bool = False

    def moments(self, changes: Mapping[str, Any]) -> dict[str, float]:
        """The moments at one point."""
        parameters = self.parameters.replace(**changes)
        economy = parameters.solve()
        moments = dict(economy.moments)
        if self.simulation is not None:
            run = abm.simulate(economy, **{**self.simulation, "threads": 1})
            for name, estimate in run.moments.items():
                moments[f"simulated_{name}"] = estimate["simulated"]
                moments[f"standard_error_{name}"] = estimate["standard_error"]
        if self.years:
            path = solve_transition(parameters, self.to)
            for year in self.years:
                moments |= {f"year_{year:g}_{n}": v for n, v in path.moments_at(year).items()}
        if self.lead_in and isinstance(parameters, TradePolicy):
            from analytic.trade_policy.experiment import Experiment

            moments |= {f"lead_in_{n}": v for n, v in Experiment(parameters).moments().items()}
        return moments

    def outcome(self, changes: Mapping[str, Any]) -> Outcome:
        """As `moments`, but a point that fails gives its reason instead of raising."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            try:
                return self.moments(changes)
            except (InputError, SolveError) as error:
                return {"error": str(error)}

    def _batch(self, points: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
        text = json.dumps([self.outcome(point) for point in points])
        return {"json": np.frombuffer(text.encode(), np.uint8)}

    def outcomes(
        self,
        points: Sequence[Mapping[str, Any]],
        pool: Executor | None,
        checkpoint: str | Path | None = None,
        progress: Progress | None = None,
    ) -> list[Outcome]:
        """`outcome` at each point, on a pool of workers."""
        size = min(max(len(points) // 32, 1), 16)
        batches = [points[first : first + size] for first in range(0, len(points), size)]
        job = [
            self.parameters.to_dict(),
            self.simulation,
            self.to,
            self.years,
            self.lead_in,
            points,
        ]
        fingerprint = hashlib.sha256(json.dumps(job, default=repr).encode()).hexdigest()
        results = run_on(pool, self._batch, batches, checkpoint, fingerprint, progress)
        return [outcome for result in results for outcome in json.loads(result["json"].tobytes())]
