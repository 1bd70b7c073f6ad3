"""Photometric stereo: shape from images with one viewpoint and different lights."""
