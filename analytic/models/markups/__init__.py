"""Cavenaile, Roldan-Blanco and Schmitz (2020): Bertrand leaders, a fringe and R&D."""

from analytic.models.markups.parameters import PRESETS, Markups

__all__ = ["PRESETS", "Markups"]
