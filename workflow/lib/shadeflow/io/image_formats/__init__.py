"""Adapters from the decoding libraries to `Raster`. Each validates the size before decoding."""
