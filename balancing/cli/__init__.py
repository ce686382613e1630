"""The `balancing` command."""

from balancing.cli.commands import main

__all__ = ["main"]
