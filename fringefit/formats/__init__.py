"""Delays in the formats of navigation and geodesy."""
