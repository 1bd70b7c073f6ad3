"""The grid, the compiled sums and the optimizer that both energies share."""
