"""Economics without randomness: the models, their equilibria and their exact moments."""

from analytic.creative_destruction import CreativeDestruction
from analytic.custom import solve_game
from analytic.economy import Economy
from analytic.errors import InputError, ModelWarning, SolveError
from analytic.experiments import solve_transition
from analytic.game import ResearchCost
from analytic.ladder import Event, Ladder
from analytic.markups import Markups
from analytic.markups.planner import misallocation, plan
from analytic.parameters import Parameters, parameter
from analytic.trade_policy import TradePolicy
from analytic.trade_policy.experiment import Experiment
from analytic.transition import Transition
from analytic.two_sector import TwoSector
from analytic.version import __version__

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
