"""What density maps are for: redistributing a mesh, and warping an image."""
