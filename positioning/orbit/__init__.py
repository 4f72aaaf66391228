"""Orbits around the Moon and on the way there: dynamics, and batch fits to tracking."""
