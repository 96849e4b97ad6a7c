"""Every named calibration. Each model's name is its baseline."""

from analytic.core.errors import InputError, unknown_name
from analytic.core.parameters import Parameters
from analytic.models import creative_destruction, markups, trade_policy, two_sector

PRESETS: dict[str, Parameters] = {
    **markups.PRESETS,
    **two_sector.PRESETS,
    **trade_policy.PRESETS,
    **creative_destruction.PRESETS,
}
ABOUT_VARIANTS = {
    "markups_lower_markup": "Table C.2, calibrated to a lower average markup",
    "markups_elasticity_7": "Table C.2, calibrated at an elasticity of 7",
    "markups_elasticity_16": "Table C.2, calibrated at an elasticity of 16",
    "markups_export_cost": "Table C.2, with a fixed cost of exporting",
    "two_sector_example": "The example of footnote 17",
    "trade_policy_rebate": "Tariff revenue goes back to households",
    "trade_policy_labor": "Table A.1, where intermediates are made with labor",
    "creative_destruction_autarky": "Prohibitive tariffs and no barrier",
    "creative_destruction_free_trade": "No tariffs and no barrier",
}


def preset(name: str) -> Parameters:
    """The parameters of a named calibration."""
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(unknown_name("model or preset", name, PRESETS))
    return PRESETS[name]
