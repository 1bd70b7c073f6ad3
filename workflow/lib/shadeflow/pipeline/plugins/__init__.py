"""Custom energy terms, custom methods, and normals that external programs compute."""
