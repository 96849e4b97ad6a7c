"""The public names that this package passes on from `tradeladder.core`."""

from tradeladder.core.catalogue import Moment as Moment
from tradeladder.core.errors import InputError as InputError
from tradeladder.core.errors import ModelWarning as ModelWarning
from tradeladder.core.errors import SolveError as SolveError
from tradeladder.core.parameters import Parameters as Parameters
from tradeladder.core.parameters import parameter as parameter
from tradeladder.core.version import __version__ as __version__
