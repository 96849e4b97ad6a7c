"""From an event table to moments, for infinitely many lines."""
