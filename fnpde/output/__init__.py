"""Saving and loading solutions."""
