"""Files of targets: written from a panel's moments, and read into a calibration."""

from pathlib import Path
from typing import Any

import tomli_w

from abm.panels.firm_moments import MomentEstimates
from analytic.core.catalogue import SHARED, describe_moment
from analytic.core.errors import InputError, raise_together, unknown_name
from analytic.core.storage import FORMAT_VERSION, check_format_version, user_path
from scenarios.inputs.scenario import read_toml


def targets_toml(found: MomentEstimates) -> str:
    """Moments under the models' names, each below a comment with its label and unit."""
    errors = found.to_pandas().standard_error.dropna()
    model_name = {entry.panel_name: entry.name for entry in SHARED.values()}
    # A panel misses firms that come and go within a year, so no model has its exit rate.
    panel_name = {model_name.get(name, name): name for name in errors.index if name != "exit_rate"}
    parts = [tomli_w.dumps({"format_version": FORMAT_VERSION})]
    for ours, theirs in panel_name.items():
        target = {"value": found.moments[theirs], "standard_error": float(errors[theirs])}
        comment = " ".join(describe_moment(ours).axis_label.split())
        parts.append(f"# {comment}\n" + tomli_w.dumps({"targets": {ours: target}}))
    if not panel_name:
        parts.append("[targets]\n")
    measured = list(panel_name.values())
    matrix = found.covariance.loc[measured, measured].to_numpy().tolist()
    parts.append(tomli_w.dumps({"covariance": {"names": list(panel_name), "matrix": matrix}}))
    return "\n".join(parts)


def typed_errors(content: dict[str, Any]) -> set[str]:
    """The targets to which a calibration file itself gives a standard error."""
    own = content.get("targets")
    targets = own.items() if isinstance(own, dict) else ()
    return {name for name, one in targets if isinstance(one, dict) and "standard_error" in one}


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
    raise_together(unknown_name("target", key, targets) for key in use if key not in targets)
    chosen = {key: targets[key] for key in use}
    for key, target in own.items():
        if isinstance(target, dict) and key in targets and (key in chosen or "value" not in target):
            below = targets[key]
            target = (below if isinstance(below, dict) else {"value": below}) | target
        chosen[key] = target
    return {"covariance": saved.get("covariance"), **content, "targets": chosen}
