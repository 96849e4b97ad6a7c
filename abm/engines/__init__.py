"""What moves product lines from one event to the next."""
