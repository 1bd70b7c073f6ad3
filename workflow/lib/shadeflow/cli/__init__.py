"""The `shadeflow` command."""
