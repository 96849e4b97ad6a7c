"""A simulation that can be stepped, inspected and changed.

`world.py` has the public class. It holds three things: a `journal` of all that was done, whose
`regimes` are the solved economies that firms follow; the `population` of lines now; and a SimPy
`clock`. The seed and the journal decide every path, so `runs.py` and `figures.py` simulate the past
again instead of storing it. How lines move is in part 5 of `abm.engines.kernels`.
"""
