"""How strongly R&D answers the rise in the US subsidy from 5.3% to 19.2% (section 4.2)."""

import tradeladder as tl
from analytic.models.trade_policy.starts import normal_gaps


def main() -> None:
    """Print the elasticity under three assumed 1975 distributions. The paper's is 2.27."""
    parameters = tl.TradePolicy()
    for width in (3, 4.5, 6):
        experiment = tl.Experiment(parameters, normal_gaps(parameters, width=width), change_after=6)
        print(f"1975 width {width:g} steps: elasticity {experiment.rd_elasticity(0.192):.2f}")


if __name__ == "__main__":
    main()
