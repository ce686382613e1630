"""The `balancing` command."""

try:
    from balancing.cli.auditing import audit
    from balancing.cli.commands import main
except KeyboardInterrupt:  # before the program could take charge of it
    raise SystemExit("Error: Interrupted.") from None

main.add_command(audit)

__all__ = ["main"]
