"""Profits, markups, policies and gaps as trade costs fall, in the two-sector model."""

from scenarios.studies.replication.two_sector import trade_shock_study

if __name__ == "__main__":
    report = trade_shock_study()
    print(
        report.tables["moments"],
        f"Wrote {report.write_numbered('two_sector_trade_shock')}",
        sep="\n",
    )
