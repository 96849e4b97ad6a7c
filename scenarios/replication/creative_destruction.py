"""The closed forms of Hsieh, Klenow and Nath's (2019) model, against its simulation."""

import abm
from analytic.creative_destruction import PRESETS
from scenarios.replication.computed import Computations

__all__ = ["COMPUTATIONS"]


def _simulated(case: str, equal_wages: bool = False) -> dict[str, float]:
    parameters = PRESETS[f"creative_destruction_{case}"]
    if equal_wages:
        home, foreign = sum(parameters.arrivals[:2]), sum(parameters.arrivals[2:])
        parameters = parameters.replace(foreign_labor=foreign / home)
    return abm.simulate(parameters).to_pandas().simulated.to_dict()


COMPUTATIONS = Computations(
    {
        "Closed forms, autarky": lambda: _simulated("autarky"),
        "Closed forms, free trade at equal wages": lambda: _simulated("free_trade", True),
    },
    dict,
)
