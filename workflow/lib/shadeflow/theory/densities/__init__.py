"""Laws of light, the densities of image derivatives under them, and the likelihood."""
