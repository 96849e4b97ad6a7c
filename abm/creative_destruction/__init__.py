"""The creative-destruction model, for which simulation is the solution method."""

from abm.creative_destruction.transitions import transition

__all__ = ["transition"]
