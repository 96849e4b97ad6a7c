"""Economics without randomness: the models, their equilibria and their exact moments."""

from analytic.economy import Economy
from analytic.errors import InputError, ModelWarning, SolveError
from analytic.markups import Markups
from analytic.trade_policy import TradePolicy
from analytic.two_sector import TwoSector
from analytic.version import __version__

__all__ = [
    "Economy",
    "InputError",
    "Markups",
    "ModelWarning",
    "SolveError",
    "TradePolicy",
    "TwoSector",
    "__version__",
]
