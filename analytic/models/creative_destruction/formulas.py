"""Growth and the chances of Tables 2 and 3, given who sells what (appendix A.3, A.4)."""

import numpy as np

from analytic.ladders.ladder import FOREIGN, HOME, Floats
from analytic.models.creative_destruction.model import CreativeDestruction


def expectations(
    p: CreativeDestruction, wage: float, exported: float, imported: float, lead: Floats
) -> list[dict[str, float]]:
    """Each country's expected growth and chances of gaining and losing varieties, per year.

    `wage` is Home's over Foreign's, `exported` and `imported` are Home's shares of varieties, and
    `lead` is its productivity over Foreign's in each non-traded variety. `growth` is exact in a
    steady state with elasticity 1 and no barrier.
    """
    lead = lead if len(lead) else np.ones(1)
    into_home = _mean_powers(wage / (1 + p.tariff) / lead, p.pareto_shape)
    into_foreign = _mean_powers(lead * (1 / (wage * (1 + p.foreign_tariff))), p.pareto_shape)
    return [
        _of_country(p, HOME, wage, exported, imported, into_home, into_foreign[0]),
        _of_country(p, FOREIGN, 1 / wage, imported, exported, into_foreign, into_home[0]),
    ]


def _mean_powers(ratios: Floats, theta: float) -> tuple[float, float]:
    """The means of ratio^θ and ratio^(θ-1), where a ratio is the local cost over an import's.

    The first is the chance that a draw abroad takes a non-traded variety's market.
    """
    # Where nothing is traded neither country can undercut the other, so ratios are under one.
    if ratios.max() > 1:
        ratios = np.minimum(ratios, 1)
    powers = np.log(ratios)
    powers *= theta - 1
    np.exp(powers, powers)
    one_less = float(powers.sum()) / len(ratios)
    powers *= ratios
    return float(powers.sum()) / len(ratios), one_less


def _of_country(
    p: CreativeDestruction,
    country: int,
    wage: float,
    exported: float,
    imported: float,
    threat: tuple[float, float],
    breaks_out: float,
) -> dict[str, float]:
    """One country's `expectations`, with the wage and the shares as it sees them.

    `threat` holds the `_mean_powers` in its own market, and `breaks_out` the first in the other's.
    """
    order = 1 if country == HOME else -1
    own, other = p.innovation_rates[::order]
    tariff, rival_tariff = [1 + p.tariff, 1 + p.foreign_tariff][::order]
    theta, untraded = p.pareto_shape, max(1 - exported - imported, 0.0)

    def wins(ratio: float) -> float:
        """The chance that a Pareto draw times `ratio` exceeds one."""
        return float(min(ratio, 1) ** theta)

    def gains(ratio: float) -> Floats:
        """The mean log of that product where it does, and the step that A.3 prints instead."""
        step = theta / (theta - 1) * max(1 / ratio, 1) - 1
        return np.array([wins(ratio) / theta + np.log(max(ratio, 1)), wins(ratio) * step])

    exporting, (displaced, steps) = wage * rival_tariff, threat
    in_untraded = np.array([displaced / theta, theta / (theta - 1) * steps - displaced])
    at_home = (1 - imported) * gains(1.0) + imported * gains(tariff / wage)
    abroad = imported * gains(1.0) + exported * gains(wage / tariff) + untraded * in_untraded
    growth, as_printed = (own * at_home + other * abroad).tolist()
    gains_export = exported + untraded * breaks_out + imported * wins(1 / exporting)
    return {
        "growth": growth,
        "growth_as_printed": as_printed,
        "gain_exported": gains_export,
        "gain_nontraded": 1 - imported + imported * wins(tariff / wage) - gains_export,
        "lose_exported": own + other * wins(wage / tariff),
        "lose_export_market": other * (wins(exporting) - wins(wage / tariff)),
        "lose_nontraded": own + other * displaced,
    }
