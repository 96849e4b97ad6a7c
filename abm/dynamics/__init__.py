"""Firm dynamics: what a panel says of leaders, ranks, ages, growth and reallocation."""
