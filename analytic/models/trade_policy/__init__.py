"""Akcigit, Ates and Impullitti (2018): tariffs and R&D subsidies in a technology race."""

from analytic.models.trade_policy.model import Experiment, TradePolicy

__all__ = ["Experiment", "TradePolicy"]
