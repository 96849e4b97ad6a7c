"""Short studies that use the Python API. Run one with `python -m`."""
