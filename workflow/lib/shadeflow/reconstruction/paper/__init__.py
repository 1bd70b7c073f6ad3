"""The paper's energy: its settings, its options and its minimization."""
