"""Pictures of meshes and solutions."""
