"""Regressions on users' panels: long differences on trade shocks, and fixed effects."""

from empirics.regressions.fixed_effects import panel_regression
from empirics.regressions.long_differences import long_difference_regression

__all__ = ["long_difference_regression", "panel_regression"]
