"""Visibilities: the model that fringe fitting reads, and one module for each format."""
