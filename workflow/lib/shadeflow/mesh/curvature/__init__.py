"""Curvature and third-order shape on a mesh."""
