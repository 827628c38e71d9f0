"""Crease patterns: foldings as plain arrays on one rank, with points as complex numbers."""
