"""What the user said about a file, and what is said back."""

from dataclasses import dataclass, field
from pathlib import Path

from balancing.errors import InputError


@dataclass(frozen=True)
class Settings:
    """`notes` collects each judgement that the user should know of. `prefix` starts the flags about this file."""

    path: Path
    notes: list[str] = field(default_factory=list)
    prefix: str = "--"
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: frozenset[int] = frozenset()
    keep_rows: frozenset[int] = frozenset()
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    exact_labels: bool = False

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def unreadable(self, kind: str, cause: BaseException) -> InputError:
        reason = (str(cause).strip() or type(cause).__name__).splitlines()[0][:160].rstrip(".")
        return self.error(f"This cannot be read as {kind} ({reason}). It may be cut short or damaged: save it again.")

    def refuse(self, kind: str, *options: str) -> None:
        """An option that does not apply is an error, never ignored."""
        for option in options:
            if getattr(self, option):
                raise self.error(f"{self.prefix}{option.replace('_', '-')} does not apply to {kind}.")
