"""Statistics of a firm panel, simulated or observed: moments, firm dynamics and job flows."""
