"""The file formats of gravity fields."""
