"""What the user said about a file, and what is said back."""

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from balancing.errors import InputError
from balancing.files.shortages import is_out_of_memory
from balancing.files.text.words import key, typed
from balancing.wording import Message, argument, option

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class Settings:
    """`notes` collects each judgement that the user should know of.

    `prefix` starts the names of the options that are about this file alone, as in `target_sheet`.
    """

    path: Path
    notes: list[str] = field(default_factory=list)
    prefix: str = ""
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: frozenset[int] = frozenset()
    keep_rows: frozenset[int] = frozenset()
    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    exact_labels: bool = False

    def note(self, text: str) -> None:
        self.notes.append(Message(f"{self.path.name}: {text}"))

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def unreadable(self, kind: str, cause: BaseException) -> Exception:
        if is_out_of_memory(cause):
            return MemoryError(f"There is not enough memory to read {self.path}.")
        reason = (str(cause).strip() or type(cause).__name__).splitlines()[0][:160].rstrip(".")
        return self.error(f"This cannot be read as {kind} ({reason}). It may be cut short or damaged: save it again.")

    def refuse(self, kind: str, *names: str) -> None:
        """An option that does not apply is an error, never ignored."""
        for name in names:
            if getattr(self, name):
                raise self.error(f"{argument(self.prefix + name)} does not apply to {kind}.")

    def is_categorical(self, column: str) -> bool:
        return key(column) in map(key, self.categorical)

    def is_numeric(self, column: str) -> bool:
        return key(column) in map(key, self.numeric)

    def option(self, name: str, value: str | int | None = None) -> str:
        """Advice to set an option that is about this file alone."""
        flag = Message(argument(self.prefix + name)).in_command()
        return option(self.prefix + name, value, command=None if value is None else f"{flag} {typed(value)}")

    def with_row(self, name: str, row: int) -> str:
        """Advice to add a row to a list. Python's holds the earlier rows too, since it takes that list's place."""
        rows = sorted({*getattr(self, name), int(row)})
        runs = [[each for _, each in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0])]
        parts = (f"*range({run[0]}, {run[-1] + 1})" if len(run) > 3 else ", ".join(map(str, run)) for run in runs)
        return option(self.prefix + name, (int(row),), python=f"{name}=[{', '.join(parts)}]")

    def with_words(self, name: str, *words: str, command: str | None = None) -> str:
        """The same for a list of labels or of columns. The command names the flag alone, unless given more."""
        python = f"{name}={list(dict.fromkeys([*getattr(self, name), *words]))!r}"
        return option(name, words, python=python, command=command or Message(argument(name)).in_command())


def separator(name: str, text: str | None) -> str | None:
    """The character that `text` is or names. `name` is that of the option."""
    found = None if text is None else _SEPARATORS.get(text.lower(), text)
    if found is not None and (len(found) != 1 or found in '"\r\n'):
        raise InputError(f"{argument(name)} takes one character, or tab, comma, semicolon or space; not {text!r}.")
    return found
