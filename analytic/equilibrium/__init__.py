"""Balanced growth paths, transitions and welfare, for any ladder model."""
