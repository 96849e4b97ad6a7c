"""Firm panels: recording them, keeping them in files and measuring them."""

from empirics.panel import regrouping as regrouping
