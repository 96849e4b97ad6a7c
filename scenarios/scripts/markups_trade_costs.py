"""Growth, markups and turnover in the markups model as trade gets dearer."""

import pandas as pd

import tradeladder as tl


def main() -> None:
    """Print one balanced growth path per trade cost."""
    costs = pd.Index([1.1, 1.2, 1.3, 1.5, 2.0], name="trade_cost")
    moments = pd.DataFrame([tl.Markups(trade_cost=c).solve().moments for c in costs], costs)
    print(moments[["import_share", "growth", "aggregate_markup", "top_seller_turnover"]])


if __name__ == "__main__":
    main()
