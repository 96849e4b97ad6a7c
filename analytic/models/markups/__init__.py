"""Cavenaile, Roldan-Blanco and Schmitz (2020): Bertrand leaders, a fringe and R&D."""

from analytic.models.markups.model import Markups

__all__ = ["Markups"]
