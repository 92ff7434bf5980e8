"""The command line: argument parsing and terminal output only."""

from osprey_gpu.cli.dispatch import main

__all__ = ["main"]
