"""Earth orientation, and the tides that move the stations."""
