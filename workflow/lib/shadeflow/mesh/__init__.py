"""The triangle mesh, its repair and its topology."""
