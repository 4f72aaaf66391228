"""DiFX's output, and the job files that describe it."""
