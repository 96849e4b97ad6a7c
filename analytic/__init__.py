"""Economics without randomness: the models, their equilibria and their exact moments."""

from analytic.core.errors import InputError, ModelWarning, SolveError
from analytic.core.parameters import Parameters, parameter
from analytic.core.version import __version__
from analytic.declared.given_profits import solve_game
from analytic.equilibrium.changes import solve_transition
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Transition
from analytic.ladders.game import ResearchCost
from analytic.ladders.ladder import Event, Ladder
from analytic.models.creative_destruction import CreativeDestruction
from analytic.models.markups import Markups
from analytic.models.markups.planner import misallocation, plan
from analytic.models.trade_policy import TradePolicy
from analytic.models.trade_policy.experiment import Experiment
from analytic.models.two_sector import TwoSector

__all__ = [
    "CreativeDestruction",
    "Economy",
    "Event",
    "Experiment",
    "InputError",
    "Ladder",
    "Markups",
    "ModelWarning",
    "Parameters",
    "ResearchCost",
    "SolveError",
    "TradePolicy",
    "Transition",
    "TwoSector",
    "__version__",
    "misallocation",
    "parameter",
    "plan",
    "solve_game",
    "solve_transition",
]
