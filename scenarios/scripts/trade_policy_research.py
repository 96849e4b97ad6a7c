"""Incumbents' R&D peaks where a market is about to be lost, and where one is about to be won."""

import pandas as pd

import tradeladder as tl
from tradeladder.reporting.figures import GAP_LABEL, new_figure
from tradeladder.reporting.report import Report


def main() -> None:
    """Draw Home's innovation and entry rates by gap, under three tariffs of its own."""
    figure, (incumbents, entrants) = new_figure(
        (GAP_LABEL, "Incumbent innovations (per year)"), (GAP_LABEL, "Entries (per year)")
    )
    report = Report("Research by gap on the balanced growth path", figures={"research": figure})
    for tariff in (0.08, 0.0, 0.12):
        economy = tl.TradePolicy(tariff=tariff).solve()
        gaps = pd.Index(economy.ladder.gap, name="gap")
        rates = pd.DataFrame(economy.table.rates, gaps, list(economy.ladder.names))
        incumbents.plot(rates.home_incumbent, label=f"Home's tariff {tariff:.0%}")
        entrants.plot(rates.home_entrant)
        report.tables[f"rates_at_tariff_{100 * tariff:.0f}"] = rates
        behind, ahead = rates.home_incumbent.loc[:0], rates.home_incumbent.loc[0:]
        print(f"Tariff {tariff:.0%}: R&D peaks at gaps {behind.idxmax()} and {ahead.idxmax()}")
    incumbents.legend()
    print(f"Wrote {report.write_numbered('trade_policy_research')}")


if __name__ == "__main__":
    main()
