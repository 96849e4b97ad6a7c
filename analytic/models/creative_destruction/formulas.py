"""Growth and the chances of Tables 2 and 3, given who sells what (appendix A.3, A.4)."""

import numpy as np

from analytic.ladders.ladder import HOME, Floats
from analytic.models.creative_destruction.model import CreativeDestruction


def expectations(
    p: CreativeDestruction,
    country: int,
    wage: float,
    exported: float,
    imported: float,
    log_lead: Floats,
) -> dict[str, float]:
    """One country's expected growth and chances of gaining and losing varieties, per year.

    `wage` is its wage over the other's, `exported` and `imported` are shares of varieties, and
    `log_lead` is the log of its productivity over the other's in each non-traded variety. `growth`
    is exact in a steady state with elasticity 1 and no barrier.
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

    # Where nothing is traded neither country can undercut the other, so both ratios are under one.
    log_lead, exporting = log_lead if len(log_lead) else np.zeros(1), wage * rival_tariff
    level = np.zeros(len(log_lead))  # NumPy's minimum is slow with a scalar.
    threat = np.minimum(np.log(wage / tariff) - log_lead, level)
    reach = np.minimum(log_lead - np.log(exporting), level)
    displaced, steps, breaks_out = (
        float(np.exp(power * logs).mean())
        for power, logs in ((theta, threat), (theta - 1, threat), (theta, reach))
    )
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
