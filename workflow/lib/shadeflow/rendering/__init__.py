"""Shapes, lights and their perturbations, and rendering."""
