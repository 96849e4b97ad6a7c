"""What each model's part of the replication provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from matplotlib.figure import Figure

from scenarios.studies.replication.comparison import Ours


@dataclass(frozen=True)
class Computations:
    """Our side of a paper. Nothing here sees a printed result.

    Attributes
    ----------
    sources : for each source in printed.toml, a function that gives our figures by key.
    figures : draws the paper's model figures, by file name.
    """

    sources: Mapping[str, Callable[[], Mapping[str, Ours]]]
    figures: Callable[[], dict[str, Figure]]
