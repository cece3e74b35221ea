"""The command line."""

from foamadapt.cli.commands import main

__all__ = ["main"]
