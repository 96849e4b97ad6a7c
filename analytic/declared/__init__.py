"""How a model declares its economics, and how the declaration is checked and read."""
