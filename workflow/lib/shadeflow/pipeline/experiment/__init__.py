"""The paper's experiment: trials, solves, scores, tables and claims."""
