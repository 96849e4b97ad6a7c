"""Growth and markups over trade costs, in the two-sector model."""

from scenarios.studies.replication.two_sector import trade_cost_study

if __name__ == "__main__":
    report = trade_cost_study()
    print(
        report.tables["moments"],
        f"Wrote {report.write_numbered('two_sector_trade_costs')}",
        sep="\n",
    )
