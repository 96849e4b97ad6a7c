"""The old place of `first_year_turnover`."""

from analytic.moments.rate_paths import first_year_turnover

__all__ = ["first_year_turnover"]
