"""The monotone method of Oliker and Prussner (1988)."""
