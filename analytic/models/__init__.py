"""The built-in models. To register one, import its class here."""

# ruff: noqa: I001 - The order here is the order in which `tradeladder list` shows them.
from tradeladder.core.parameters import Parameters as _Parameters
from analytic.models.markups import Markups as Markups
from analytic.models.two_sector import TwoSector as TwoSector
from analytic.models.trade_policy import TradePolicy as TradePolicy
from analytic.models.creative_destruction import CreativeDestruction as CreativeDestruction
from analytic.models.markups_tariffs import MarkupsTariffs as MarkupsTariffs

BUILT_IN: list[type[_Parameters]] = [
    value
    for value in list(globals().values())
    if isinstance(value, type) and issubclass(value, _Parameters) and value is not _Parameters
]
