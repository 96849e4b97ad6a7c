"""Import competition raises or lowers innovation, depending on where firms stand (section 6)."""

import numpy as np
import pandas as pd

import tradeladder as tl
from analytic.models.trade_policy.starts import normal_gaps
from tradeladder.reporting.figures import new_figure
from tradeladder.reporting.report import Report


def main() -> None:
    """Remove Home's tariff in economies that start from different distributions of gaps."""
    parameters = tl.TradePolicy()
    changes = pd.DataFrame(index=pd.Index(range(-14, 15, 2), name="mean_gap"))
    figure, (axes,) = new_figure(
        ("Home's mean lead at the start (steps)", "Change in incumbents' innovation (%)")
    )
    for width in (2, 4.5):
        starts = (normal_gaps(parameters, mean, width) for mean in changes.index)
        jumps = [
            tl.Experiment(parameters, start).impact(tariff=0)["innovation"] for start in starts
        ]
        changes[f"width_{width:g}"] = np.expm1(jumps)
        axes.plot(changes.index, 100 * np.expm1(jumps), marker=".", label=f"width {width:g} steps")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.legend()
    report = Report(
        "Innovation on impact when Home removes its tariff",
        notes=[
            "The starting distributions are assumed normal curves; the paper only draws its own."
        ],
        tables={"change_in_innovation": changes},
        figures={"import_competition": figure},
    )
    print(changes.to_string(float_format="{:+.1%}".format))
    print(f"Wrote {report.write_numbered('trade_policy_import_competition')}")


if __name__ == "__main__":
    main()
