"""Hsieh, Klenow and Nath (2019): firms that own many varieties, and Pareto innovations."""

from analytic.models.creative_destruction.model import CreativeDestruction

__all__ = ["CreativeDestruction"]
