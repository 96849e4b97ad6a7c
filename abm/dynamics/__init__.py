"""Firm dynamics of a run: its exact values, beside those that `empirics.panel` measures."""
