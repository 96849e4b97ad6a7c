"""Checks that hold for any model and need no expected value: two routes must give one number."""
