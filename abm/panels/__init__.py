"""Recording a run's firm panel and event log. `empirics.panel` measures them."""
