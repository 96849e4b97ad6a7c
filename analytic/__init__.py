"""Economics without randomness: the models, their equilibria and their exact moments."""

import lazy_loader

from analytic import _released  # noqa: F401 - It keeps released import paths working.

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
