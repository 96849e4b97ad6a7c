"""What a user types or keeps in a file: presets, scenarios, starts and ranges."""
