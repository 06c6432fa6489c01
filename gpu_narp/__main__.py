"""Runs the command line, as `python -m gpu_narp`."""

from gpu_narp.cli import main

main()
