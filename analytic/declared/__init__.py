"""Models that declare their economics, and the two solvers that serve them all."""
