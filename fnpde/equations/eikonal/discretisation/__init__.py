"""What the methods share: a mesh, its medium and its sources as the kernel's arrays."""
