# What editors and type checkers read, since they do not run `__getattr__`.
from abm import *  # noqa: F403
from analytic import *  # noqa: F403
from analytic import __version__ as __version__
from empirics import *  # noqa: F403
from scenarios import *  # noqa: F403
