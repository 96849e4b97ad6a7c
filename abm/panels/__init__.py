"""Firm panels: recording them, keeping them in files and measuring them."""
