"""Hsieh, Klenow and Nath (2019): firms that own many varieties, and Pareto innovations."""

from analytic.models.creative_destruction.parameters import PRESETS, CreativeDestruction

__all__ = ["PRESETS", "CreativeDestruction"]
