"""From a request to a run: blocks of lines, workers, estimates and validation."""
