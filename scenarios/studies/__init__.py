"""Questions that take many solves: sweeps, calibration, policy and replication."""
