"""Fringe fitting for spacecraft tones: from visibilities as fourfit-DOR does, or from tone streams."""
