"""The former home of this name."""

from analytic.models.creative_destruction.model import PROHIBITIVE_TARIFF as PROHIBITIVE_TARIFF
