"""`python -m shadeflow`, the same as the `shadeflow` command."""

from shadeflow.cli.app import main

main()
