"""What the Snakefile and `shadeflow run` need. Nothing here imports NumPy."""
