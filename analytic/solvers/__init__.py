"""One steady-state solver and one transition solver, for every declared model."""
