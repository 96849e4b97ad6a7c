"""Cavenaile, Roldan-Blanco and Schmitz (2019): Cournot leaders in two sectors, with free entry."""

from analytic.models.two_sector.model import TwoSector

__all__ = ["TwoSector"]
