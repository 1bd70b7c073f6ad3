"""The photographs of a study: their manifest, and their errors."""
