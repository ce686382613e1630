"""The `balancing` command."""

try:
    from balancing.cli.commands import main
except KeyboardInterrupt:  # before the program could take charge of it
    raise SystemExit("Error: Interrupted.") from None

__all__ = ["main"]
