"""Speed and accuracy against their targets. `make bench` runs them all."""
