"""Shape from shading. `reconstruct` chooses between `paper` and `auto`, which share `engine`."""
