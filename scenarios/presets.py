"""Every named calibration. Each model's name is its baseline."""

from analytic import creative_destruction, markups, trade_policy, two_sector
from analytic.errors import InputError, unknown_name
from analytic.parameters import Parameters

PRESETS: dict[str, Parameters] = {
    **markups.PRESETS,
    **two_sector.PRESETS,
    **trade_policy.PRESETS,
    **creative_destruction.PRESETS,
}


def preset(name: str) -> Parameters:
    """The parameters of a named calibration."""
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(unknown_name("model or preset", name, PRESETS))
    return PRESETS[name]
