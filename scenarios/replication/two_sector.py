"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2019)."""

from analytic.two_sector import PRESETS
from scenarios.replication import two_sector_trade_costs, two_sector_trade_shock
from scenarios.replication.computed import Computations

COMPUTATIONS = Computations(
    {
        "Table 9": lambda: PRESETS["two_sector"].solve().moments,
        "Footnote 17": lambda: PRESETS["two_sector_example"].solve().diagnostics,
    },
    lambda: two_sector_trade_shock.study().figures | two_sector_trade_costs.study().figures,
)
