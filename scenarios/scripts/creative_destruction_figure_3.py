"""Figure 3 of the creative-destruction appendix: Home's innovation raises its wage and growth."""

import pandas as pd

import tradeladder as tl
from scenarios.studies.replication.creative_destruction import by_incumbent_rate, figure_3
from tradeladder.reporting.report import Report


def main() -> None:
    """Draw it with and without the barrier, whose form is assumed."""
    rates = [percent / 100 for percent in range(10, 18)]
    tables = {
        label: by_incumbent_rate(tl.CreativeDestruction(barrier=barrier), rates)
        for label, barrier in (("No barrier", 0), ("Assumed barrier", 0.01))
    }
    table = pd.concat(tables, names=["case"])
    notes = ["Several parameters are assumed, so only the slopes' signs are the paper's."]
    report = Report("Figure 3", notes, {"moments": table}, figures={"figure_3": figure_3(tables)})
    print(table, f"Wrote {report.write_numbered('creative_destruction_figure_3')}", sep="\n")


if __name__ == "__main__":
    main()
