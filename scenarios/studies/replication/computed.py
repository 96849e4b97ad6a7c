"""What each model's part of the replication provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Computations:
    """Our side of a paper. Nothing here sees a printed result.

    Attributes
    ----------
    sources : for each source in printed.toml, a function that gives our figures by key, as the
        library states them: shares as fractions and markups gross.
    figures : draws the paper's model figures, by file name.
    """

    sources: Mapping[str, Callable[[], Mapping[str, float]]]
    figures: Callable[[], dict[str, Figure]]
