"""One module for each outside format that the delay model reads or writes."""
