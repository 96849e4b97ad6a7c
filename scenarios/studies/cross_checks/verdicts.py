"""Running the cross-checks on a model, and what they found."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import xarray as xr

from analytic import InputError, Parameters, SolveError
from analytic.solvers.diagnoses import diagnoses
from scenarios.studies.cross_checks.checks import CHECKS
from scenarios.studies.cross_checks.trial import NotApplicable, Trial
from tradeladder.core.caught_warnings import kept_warnings, recorded_warnings, with_warnings
from tradeladder.core.errors import raise_together, unknown_name
from tradeladder.core.larger_cap import cap_check_of, larger_caps
from tradeladder.core.parameters import named_values
from tradeladder.core.storage import Record, RecordLike, provenance
from tradeladder.core.workers.jobs import Progress
from tradeladder.reporting.results import Result

# What `diagnoses` judges, which comes first: the rest would mean nothing without it.
_DIAGNOSES = {
    "declaration": "The declaration has no misspelt member, and says what it claims to.",
    "unknowns_determined": "The conditions determine the unknowns.",
    "values_not_negative": "Firms' values are not negative.",
}
_ASIDE = ("workers", "command")  # These wait for other processes, so the rest go on meanwhile.
MEANINGS = _DIAGNOSES | {name: str(check.__doc__) for name, check in CHECKS.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Verdicts(Result):
    """What the cross-checks found.

    Attributes
    ----------
    findings : for each check that was made, its disagreements; none if it passed.
    skipped : for each other check, why it does not apply.
    notes : what was tried, and what a reader should know although it is no failure.
    """

    kind = "check"

    parameters: Parameters
    findings: Mapping[str, Sequence[str]]
    skipped: Mapping[str, str]
    notes: Sequence[str]

    @property
    def checks(self) -> dict[str, bool]:
        """Whether each check that was made passed."""
        return {name: not found for name, found in self.findings.items()}

    def _data(self) -> xr.Dataset:
        details = {
            "findings": {name: list(found) for name, found in self.findings.items()},
            "skipped": dict(self.skipped),
            "notes": list(self.notes),
            "meanings": MEANINGS,
        }
        attributes = provenance(self.kind, self.parameters, checks=self.checks, verdicts=details)
        return xr.Dataset(attrs=attributes)


def _make(name: str, trial: Trial) -> list[str]:
    """One check's findings. A variant of the model that cannot be solved is one."""
    try:
        return list(CHECKS[name](trial))
    except (InputError, SolveError) as error:
        return [str(error).rstrip(".")]


def _checked_change(model: Parameters, to: RecordLike) -> Record:
    """The new values in their parameters' types. A slip in them must not count against a model."""
    before, after = named_values(model), named_values(model.replace(**to))
    if to and after == before:
        raise InputError("--to changes nothing, so no transition would be tested")
    caps = larger_caps(model).keys() | {"max_gap"} if to else ()
    raise_together(
        f"a transition cannot change {name}; check another cap with --set {name}={after[name]}"
        for name in to
        if name in caps and after[name] != before[name]
    )
    return {name: after[name] for name in to}


def cross_checks(
    model: Parameters,
    to: RecordLike | None = None,
    *,
    only: Collection[str] = (),
    arguments: Sequence[str] = (),
    progress: Progress | None = None,
) -> Verdicts:
    """Make every cross-check that applies to a model.

    Parameters
    ----------
    to : the change that its transitions make; by default a small one.
    only : the checks to make, if not all. Those of the declaration are always made.
    arguments : those with which the command `solve` names this model.
    progress : called with the checks done and their total.
    """
    raise_together(unknown_name("check", name, MEANINGS) for name in only if name not in MEANINGS)
    to = _checked_change(model, to or {})
    names = [name for name in CHECKS if not only or name in only]
    trial = Trial(model, to, tuple(arguments))
    findings: dict[str, Sequence[str]] = {}
    skipped = {}
    # Checks solve many variants of the model, whose warnings would only confuse.
    with recorded_warnings(show=False):
        try:
            findings |= diagnoses(model, lambda: trial.economy)
        except SolveError as error:  # Such as R&D that would take all of output.
            findings["unknowns_determined"] = [str(error)]
        try:
            own = trial.economy
        except (InputError, SolveError):  # The diagnoses have said why.
            return Verdicts(model, findings, dict.fromkeys(names, "the model does not solve"), [])
        own.warnings()  # Found here, so that two threads do not both solve at a larger cap.
        with ThreadPoolExecutor(1) as aside:
            waiting = {name: aside.submit(_make, name, trial) for name in names if name in _ASIDE}
            for done, name in enumerate(names):
                if progress is not None:
                    progress(done, len(names))
                try:
                    findings[name] = (
                        waiting[name].result() if name in waiting else _make(name, trial)
                    )
                except NotApplicable as reason:
                    skipped[name] = str(reason)
    notes = cap_check_of(own).notes()
    if "change" in vars(trial) and trial.has_transitions:
        change = ", ".join(f"{name}={value}" for name, value in trial.change.items())
        notes = [f"Transitions went to {change}; try another change with --to.", *notes]
    return with_warnings(Verdicts(model, findings, skipped, notes), kept_warnings(own))
