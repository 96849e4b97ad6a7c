"""What a researcher runs: presets, sweeps, calibration, reports and the command line."""
