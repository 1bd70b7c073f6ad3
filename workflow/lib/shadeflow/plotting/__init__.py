"""One figure a module, in one shared style."""
