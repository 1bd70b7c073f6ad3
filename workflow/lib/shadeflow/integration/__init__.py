"""From normals to depth, and from depth to a mesh."""
