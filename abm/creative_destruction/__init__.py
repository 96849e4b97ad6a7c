"""The creative-destruction model, for which simulation is the solution method."""

from abm.creative_destruction.runs import simulate, transition

__all__ = ["simulate", "transition"]
