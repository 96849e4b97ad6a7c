"""A ladder model that can be stepped, looked into and changed."""
