"""The shape prior's errors on held-out renderings, which `workflow/training` generates."""
