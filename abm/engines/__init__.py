"""Engines that simulate product lines, and count what yearly observation sees of them.

`steady.py` runs lines at constant rates and `paired.py` along paths, each on the compiled
`kernels.py` or on the readable `simpy_engine.py`. Three codes count the same statistics, and test
each other:

- `tally.py`, in plain NumPy from recorded events. Read this one first.
- `counting.py`, compiled, at constant rates, without recording anything.
- `dated_counts.py`, compiled, from recorded events, date by date along a path.

Where firms have many products, `owners.py` assigns them after the lines are drawn, and
`firm_counts.py` counts the firms.

A new statistic of lines goes in all three, and its exact value in `analytic.moments`.
"""
