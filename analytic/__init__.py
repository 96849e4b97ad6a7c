"""Economics without randomness: the models, their equilibria and their exact moments."""

from analytic.core.catalogue import Moment
from analytic.core.errors import InputError, ModelWarning, SolveError
from analytic.core.parameters import Parameters, parameter
from analytic.core.version import __version__
from analytic.declared.answers import Flows, Outcomes, Unknown
from analytic.declared.bertrand import bertrand_market
from analytic.declared.given_profits import solve_game
from analytic.declared.now import Now, Prices
from analytic.equilibrium.changes import solve_transition
from analytic.equilibrium.economy import Economy
from analytic.equilibrium.transition import Transition
from analytic.ladders.game import ResearchCost
from analytic.ladders.ladder import Event, Ladder
from analytic.models import *  # noqa: F403 - Registering a model makes it public.
from analytic.models import BUILT_IN as _BUILT_IN
from analytic.models.markups.planner import misallocation, plan
from analytic.models.trade_policy import Experiment
from analytic.models.two_sector.concentration import markups_by_concentration
from analytic.solvers.model import LadderModel

__all__ = [
    "Economy",
    "Event",
    "Experiment",
    "Flows",
    "InputError",
    "Ladder",
    "LadderModel",
    "ModelWarning",
    "Moment",
    "Now",
    "Outcomes",
    "Parameters",
    "Prices",
    "ResearchCost",
    "SolveError",
    "Transition",
    "Unknown",
    "__version__",
    "bertrand_market",
    "markups_by_concentration",
    "misallocation",
    "parameter",
    "plan",
    "solve_game",
    "solve_transition",
]
__all__ += [model.__name__ for model in _BUILT_IN]
