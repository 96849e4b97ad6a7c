"""Files of targets: written from a panel's moments, and read into a calibration."""

from pathlib import Path
from typing import Any

import tomli_w

from abm.panels.firm_moments import MomentEstimates
from analytic.core.errors import InputError, raise_together, unknown_name
from analytic.core.storage import FORMAT_VERSION, check_format_version, user_path
from scenarios.inputs.scenario import read_toml


def targets_toml(found: MomentEstimates) -> str:
    """Moments under the models' names. A yearly panel sees only `yearly_entry_rate`."""
    errors = found.to_pandas().standard_error.dropna()
    left_out = {"exit_rate", "entry_rate"} if "yearly_entry_rate" in errors else {"exit_rate"}
    names = [name for name in errors.index if name not in left_out]
    ours = ["yearly_entry_rate" if name == "entry_rate" else name for name in names]
    targets = {
        label: {"value": found.moments[name], "standard_error": float(errors[name])}
        for label, name in zip(ours, names, strict=True)
    }
    covariance = {"names": ours, "matrix": found.covariance.loc[names, names].to_numpy().tolist()}
    return tomli_w.dumps(
        {"format_version": FORMAT_VERSION, "targets": targets, "covariance": covariance}
    )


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
