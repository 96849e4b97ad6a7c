"""What every other folder stands on: parameters, errors, limits, files and results."""
