"""What to correlate: the `Job` model, and one reader for each kind of job file."""
