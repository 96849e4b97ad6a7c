"""Growth, the chances of Tables 2 and 3, and values, given who sells what (appendix A.3, A.4)."""

from collections.abc import Mapping

import numpy as np

from analytic.creative_destruction.parameters import CreativeDestruction
from analytic.ladder import HOME, Floats


def expectations(
    p: CreativeDestruction,
    country: int,
    wage: float,
    exported: float,
    imported: float,
    lead: Floats,
) -> dict[str, float]:
    """One country's expected growth and chances of gaining and losing varieties, per year.

    `wage` is its wage over the other's, `exported` and `imported` are shares of varieties, and
    `lead` is its productivity over the other's in each non-traded variety. `growth` is exact in a
    steady state with elasticity 1 and no barrier.
    """
    order = 1 if country == HOME else -1
    own, other = [sum(p.arrivals[:2]), sum(p.arrivals[2:])][::order]
    tariff, rival_tariff = [1 + p.tariff, 1 + p.foreign_tariff][::order]
    theta, untraded = p.pareto_shape, max(1 - exported - imported, 0.0)
    lead = lead if len(lead) else np.ones(1)

    def wins(ratio: Floats | float) -> float:
        """The chance that a Pareto draw times `ratio` exceeds one."""
        return float(np.mean(np.minimum(ratio, 1) ** theta))

    def log_gain(ratio: Floats | float) -> float:
        return wins(ratio) / theta + float(np.mean(np.log(np.maximum(ratio, 1))))

    def printed_gain(ratio: Floats | float) -> float:
        step = theta / (theta - 1) * np.maximum(1 / ratio, 1) - 1
        return float(np.mean(np.minimum(ratio, 1) ** theta * step))

    threat, moments = wage / (tariff * lead), {}
    for name, gain in (("growth", log_gain), ("growth_as_printed", printed_gain)):
        at_home = (1 - imported) * gain(1.0) + imported * gain(tariff / wage)
        abroad = imported * gain(1.0) + exported * gain(wage / tariff) + untraded * gain(threat)
        moments[name] = own * at_home + other * abroad
    exporting = wage * rival_tariff
    gains_export = exported + untraded * wins(lead / exporting) + imported * wins(1 / exporting)
    return moments | {
        "gain_exported": gains_export,
        "gain_nontraded": 1 - imported + imported * wins(tariff / wage) - gains_export,
        "lose_exported": own + other * wins(wage / tariff),
        "lose_export_market": other * (wins(exporting) - wins(wage / tariff)),
        "lose_nontraded": own + other * wins(threat),
    }


def values(
    p: CreativeDestruction,
    country: int,
    chances: Mapping[str, float],
    profits: Floats,
    growth: float,
    wage: float,
) -> dict[str, float]:
    """Values (11)-(14) and the R&D cost scales behind the arrival rates, (1)-(4).

    `profits` are per exported and non-traded variety, and values are in Home's wages. `wage` is
    Home's over this country's. Without finite values the result is empty.
    """
    gamma, (incumbent, entrant) = p.research_elasticity, p.arrivals[2 * country : 2 * country + 2]
    discount = np.exp(growth * (1 - p.knowledge_spillover) / gamma) / (1 + p.discount_rate)
    gain = np.array([chances["gain_exported"], chances["gain_nontraded"]])
    slips = chances["lose_export_market"]
    kept = np.array(
        [[1 - chances["lose_exported"] - slips, slips], [0, 1 - chances["lose_nontraded"]]]
    )
    # By (1), incumbents spend γλ(β·v) on R&D, which makes the system linear.
    carried = discount * kept + (discount - gamma) * incumbent * gain
    if not np.abs(np.linalg.eigvals(carried)).max() < 1:
        return {}
    value = np.linalg.solve(np.eye(2) - carried, profits)
    return {
        "exported_value": value[0],
        "nontraded_value": value[1],
        "incumbent_cost_scale": wage * (gain @ value) * incumbent ** (1 - 1 / gamma),
        "entrant_cost_scale": wage * (gain @ value) * entrant ** (1 - 1 / gamma),
    }
