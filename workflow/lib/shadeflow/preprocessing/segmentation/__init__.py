"""Segment the object of a photograph from its background, its margins or its alpha channel."""
