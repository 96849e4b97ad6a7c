"""A product line as a Markov chain, and the R&D game that sets its rates.

Read `ladder.py` first, for states and events; then `game.py`, for the HJB equations; `chain.py`,
for the Kolmogorov forward equation; and `event_table.py`, for the solved line as data.
"""
