"""The semi-discrete method: one Laguerre cell of the target for each cell of the mesh."""
