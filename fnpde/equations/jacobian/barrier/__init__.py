"""The barrier method, which inverts no cell."""
