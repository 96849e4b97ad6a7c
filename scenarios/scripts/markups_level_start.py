"""How slowly gaps open up: every line of the markups model starts with its leaders tied."""

import tradeladder as tl


def main() -> None:
    """Print the average markup over ever longer runs, and each run's verdict."""
    economy = tl.Markups().solve()
    for years in (10, 50, 250):
        run = tl.simulate(economy, lines=50_000, years=years, start={"gap": 0})
        markup = run.moments["average_markup"]["simulated"]
        print(f"Years 0-{years}: average markup {markup:.3f}. {run.validate().summary()}")
    print(f"Long run: {economy.moments['average_markup']:.3f}")


if __name__ == "__main__":
    main()
