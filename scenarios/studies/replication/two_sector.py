"""Our side of Cavenaile, Roldan-Blanco and Schmitz (2019)."""

import math
from functools import partial

from matplotlib.figure import Figure

from scenarios.inputs.presets import PRESETS
from scenarios.studies.replication import two_sector_trade_costs, two_sector_trade_shock
from scenarios.studies.replication.comparison import Ours
from scenarios.studies.replication.computed import Computations
from scenarios.studies.replication.rounding import Inputs, with_margins


def _table_9() -> dict[str, Ours]:
    figures = with_margins("two_sector", lambda inputs: inputs.parameters.solve().moments)
    ratio, margin = figures["import_export_ratio_a"]
    inverse = Ours(1 / ratio, margin / ratio**2) if ratio else Ours(math.inf)
    return figures | {"exports_over_imports": inverse}


def _footnote_17(inputs: Inputs) -> dict[str, float]:
    return inputs.parameters.solve().diagnostics


def _figures() -> dict[str, Figure]:
    example = PRESETS["two_sector_example"]
    groups = {
        "figures_1_to_4": two_sector_trade_shock.figures({example.trade_cost: example.solve()}),
        "figures_5_to_7": two_sector_trade_shock.study().figures,
        "figure_8": two_sector_trade_costs.study().figures,
    }
    return {f"{key}_{name}": one for key, group in groups.items() for name, one in group.items()}


COMPUTATIONS: Computations = Computations(
    {
        "Table 9": _table_9,
        "Footnote 17": partial(with_margins, "two_sector_example", _footnote_17),
    },
    _figures,
)
