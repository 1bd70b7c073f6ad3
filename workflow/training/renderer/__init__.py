"""Procedural figurines, and simulated photographs of them."""
