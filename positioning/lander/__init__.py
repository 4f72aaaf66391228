"""The position of a lander."""
