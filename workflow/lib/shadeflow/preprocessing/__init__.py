"""From an image file to linear values and an object mask."""
