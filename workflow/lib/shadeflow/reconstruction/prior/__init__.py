"""A small network that predicts normals from one image: its inputs and its inference."""
