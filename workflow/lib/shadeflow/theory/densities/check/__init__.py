"""Monte Carlo tests of the densities."""
