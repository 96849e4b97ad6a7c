"""Files of targets: written from a panel's moments, and read into a calibration."""

import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from abm.dynamics.results import FirmDynamics
from abm.panels.firm_moments import MomentEstimates
from analytic.core.catalogue import SHARED, describe_moment
from analytic.core.errors import InputError, ModelWarning, raise_together, unknown_name
from analytic.core.storage import FORMAT_VERSION, check_format_version, user_path
from analytic.reporting.report import Report
from scenarios.inputs.scenario import read_toml

_OTHER_MARKETS = (
    "this is measured {}, but a model's is measured within one product line, where two leaders "
    "meet; the concepts differ, so the values are not comparable"
)
_NO_ENTRY = (
    "it is 0 with no error, as in any balanced panel, which says nothing about entry or exit"
)
_OTHER_LEADERS = (
    "this follows the one largest firm of the whole panel, but a ladder model's follows each "
    "product line's leader; give --industry if the panel has several markets"
)


def _market_cautions(names: Iterable[str], industry: str | None) -> dict[str, str]:
    """Why some of these moments of a panel are not the model's moments of the same names."""
    if industry == "line":
        return {}
    where = "over the whole economy" if industry is None else "among each industry's own firms"
    cautions = {
        name: _OTHER_MARKETS.format(where) for name in names if name in ("hhi", "leader_size")
    }
    if industry is None:
        leaders = ("leader_turnover", "leader_spell", "leader_survival")
        cautions |= {name: _OTHER_LEADERS for name in names if name.startswith(leaders)}
    return cautions


@dataclass(frozen=True, eq=False)
class OfferedTargets:
    """A panel's moments under the models' names, with their covariance.

    `industry` is the column of the panel's markets. `caveats` are the moments' own.
    """

    values: dict[str, float]
    covariance: np.ndarray
    industry: str | None
    caveats: dict[str, str] = field(default_factory=dict)

    @property
    def left_out(self) -> dict[str, str]:
        """The moments that cannot serve as targets, and why."""
        pairs = zip(self.values.items(), np.diag(self.covariance), strict=True)
        reasons = {name: _why_left_out(name, value, variance) for (name, value), variance in pairs}
        return {name: reason for name, reason in reasons.items() if reason}

    def toml(self) -> str:
        """The file: each target below a comment with its label and unit, and then the matrix."""
        left_out = self.left_out
        kept = {name: place for place, name in enumerate(self.values) if name not in left_out}
        cautions = self.caveats | _market_cautions(kept, self.industry)
        cautions = {name: cautions[name] for name in kept if name in cautions}
        parts = [tomli_w.dumps({"format_version": FORMAT_VERSION})]
        for name, place in kept.items():
            comments = [" ".join(describe_moment(name).axis_label.split())]
            if name in cautions:
                comments += textwrap.wrap(f"Caution: {cautions[name]}.", 98)
            error = math.sqrt(self.covariance[place, place])
            target = {name: {"value": self.values[name], "standard_error": error}}
            heading = "".join(f"# {text}\n" for text in comments)
            parts.append(heading + tomli_w.dumps({"targets": target}))
        if not kept:
            parts.append("[targets]\n")
        # These have tables of their own, so that a target keeps the keys of format 1.
        tables = {"cautions": cautions, "left_out": left_out}
        parts += [tomli_w.dumps({title: table}) for title, table in tables.items() if table]
        places = list(kept.values())
        # A row to a line keeps a matrix of all firm dynamics within the limit on a file's size.
        rows = "".join(f"    {row},\n" for row in self.covariance[np.ix_(places, places)].tolist())
        names = tomli_w.dumps({"covariance": {"names": list(kept)}})
        return "\n".join([*parts, f"{names}matrix = [\n{rows}]\n"])

    def add_to(self, report: Report) -> dict[str, dict[str, str]]:
        """Give a report the file and notes on it. Returns those for a command's JSON."""
        text = self.toml()
        report.files["targets.toml"] = lambda path: path.write_text(text, encoding="utf-8")
        cautions = _market_cautions(self.values, self.industry)
        report.notes += _caution_sentences(cautions, cautions)
        if self.left_out.get("yearly_entry_rate") == _NO_ENTRY:
            report.notes.append(f"Entry is not among the targets: {_NO_ENTRY}.")
        return {"target_cautions": cautions, "targets_left_out": self.left_out}


def moment_targets(found: MomentEstimates) -> OfferedTargets:
    """The targets among the results of `bootstrap_moments`."""
    model_name = {entry.panel_name: entry.name for entry in SHARED.values()}
    # A panel misses firms that come and go within a year, so no model has its exit rate.
    names = {model_name.get(name, name): name for name in found.moments if name != "exit_rate"}
    theirs = list(names.values())
    values = {ours: found.moments[name] for ours, name in names.items()}
    return OfferedTargets(values, found.covariance.loc[theirs, theirs].to_numpy(), found.industry)


def dynamics_targets(found: FirmDynamics) -> OfferedTargets:
    """The targets among the results of `firm_dynamics`, measured without groups."""
    values = found.moments
    covariance = np.full((len(values), len(values)), np.nan)
    if "moment_covariance" in found:
        covariance = found.covariance.to_numpy()
    industry = found.provenance["settings"]["industry"]
    return OfferedTargets(values, covariance, industry, found.caveats)


def _why_left_out(name: str, value: float, variance: float) -> str | None:
    if np.isnan(variance):
        return "it has no standard error: there were too few draws, or too few that define it"
    if value != 0 or variance > 0:
        return None
    if name.startswith(("yearly_entry", "yearly_exit")):
        return _NO_ENTRY
    return "it is 0 with no error, which no distance can weigh"


def typed_errors(content: dict[str, Any]) -> set[str]:
    """The targets to which a calibration file itself gives a standard error."""
    own = content.get("targets")
    targets = own.items() if isinstance(own, dict) else ()
    return {name for name, one in targets if isinstance(one, dict) and "standard_error" in one}


def targets_file_of(typed: dict[str, Any], folder: Path, place: tuple) -> Path | None:
    """The targets file, if a key such as ("targets", "hhi", "value") came from it.

    `typed` is the calibration file's own content.
    """
    if typed.get("targets_file") is None or place[0] not in ("targets", "covariance"):
        return None
    own: Any = typed
    for key in place[: 3 if place[0] == "targets" else 1]:
        if not isinstance(own, dict):
            return None
        if key not in own:
            return folder / user_path(str(typed["targets_file"]))
        own = own[key]
    return None


def _caution_sentences(cautions: dict[str, str], names: Iterable[str]) -> list[str]:
    """One sentence for each caution on any of these moments."""
    by_text = defaultdict(list)
    for name in (name for name in names if name in cautions):
        by_text[cautions[name]].append(name)
    return [
        f"Caution on {', '.join(some[:3])}{' and the like' * (len(some) > 3)} as targets: {text}."
        for text, some in by_text.items()
    ]


def _reasons(saved: dict[str, Any], title: str) -> dict[str, str]:
    """A targets file's optional table of a sentence for each of some names."""
    table = saved.get(title, {})
    if not (isinstance(table, dict) and all(isinstance(text, str) for text in table.values())):
        raise InputError(f"[{title}] in a targets file must give a sentence for each name")
    return table


def with_targets_file(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A calibration file's content, with the targets that it takes from another file."""
    name, use = content.pop("targets_file", None), content.pop("use", None)
    if name is None:
        if use is not None:
            raise InputError("use picks targets from a targets_file, and none is named")
        return content
    path = folder / user_path(str(name))
    saved = read_toml(path)
    check_format_version(saved.get("format_version", FORMAT_VERSION), path)
    targets, own = saved.get("targets"), content.get("targets", {})
    if not (isinstance(targets, dict) and isinstance(own, dict)):
        raise InputError(f"{path} needs a [targets] table")
    use = list(targets) if use is None else use
    if not (isinstance(use, list) and all(isinstance(key, str) for key in use)):
        raise InputError('use must be a list of names, as in use = ["entry_rate"]')
    left_out = _reasons(saved, "left_out")
    # A target with no value of its own takes the file's.
    valueless = [key for key, one in own.items() if isinstance(one, dict) and "value" not in one]
    raise_together(
        f"{path} leaves out {key}: {left_out[key]}"
        if key in left_out
        else unknown_name("target", key, targets)
        for key in dict.fromkeys([*use, *(key for key in valueless if key in left_out)])
        if key not in targets
    )
    chosen = {key: targets[key] for key in use}
    for key, target in own.items():
        if isinstance(target, dict) and key in targets and (key in chosen or "value" not in target):
            below = targets[key]
            target = (below if isinstance(below, dict) else {"value": below}) | target
        chosen[key] = target
    from_file = [key for key in chosen if key not in own or key in valueless]
    for sentence in _caution_sentences(_reasons(saved, "cautions"), from_file):
        warnings.warn(sentence, ModelWarning, stacklevel=2)
    return {"covariance": saved.get("covariance"), **content, "targets": chosen}
