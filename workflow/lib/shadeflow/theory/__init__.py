"""A cubic patch, its image derivatives and its invariances: the paper's first half."""
