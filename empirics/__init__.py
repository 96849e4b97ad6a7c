"""Users' own firm data."""
