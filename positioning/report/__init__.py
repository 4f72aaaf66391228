"""Results as JSON, as tables on the console, and as plots."""
