"""Economics without randomness."""
