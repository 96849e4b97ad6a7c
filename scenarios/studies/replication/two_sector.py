"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2019)."""

from matplotlib.figure import Figure

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication import two_sector_trade_costs, two_sector_trade_shock
from scenarios.studies.replication.computed import Computations


def _figures() -> dict[str, Figure]:
    example = PRESETS["two_sector_example"]
    groups = {
        "figures_1_to_4": two_sector_trade_shock.figures({example.trade_cost: example.solve()}),
        "figures_5_to_7": two_sector_trade_shock.study().figures,
        "figure_8": two_sector_trade_costs.study().figures,
    }
    return {f"{key}_{name}": one for key, group in groups.items() for name, one in group.items()}


COMPUTATIONS = Computations(
    {
        "Table 9": lambda: PRESETS["two_sector"].solve().moments,
        "Footnote 17": lambda: PRESETS["two_sector_example"].solve().diagnostics,
    },
    _figures,
)
