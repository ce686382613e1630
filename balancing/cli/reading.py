"""How to read a file, from the flags about that."""

from pathlib import Path

from balancing.cli import parameters
from balancing.cli.options import Options
from balancing.files.settings import DECIMAL_MARKS, Settings, separator


def settings_for(path: Path, options: Options, notes: list[str], prefix: str = "") -> Settings:
    flag = f"--{prefix.replace('_', '-')}"
    return Settings(
        path,
        notes,
        prefix,
        sheet=options[f"{prefix}sheet"],
        encoding=options[f"{prefix}encoding"],
        separator=separator(f"{prefix}separator", options[f"{prefix}separator"]),
        decimal=DECIMAL_MARKS.get(options[f"{prefix}decimal"]),
        header_row=options[f"{prefix}header_row"],
        skip_rows=parameters.row_numbers(f"{flag}skip-rows", options[f"{prefix}skip_rows"]),
        keep_rows=parameters.row_numbers(f"{flag}keep-rows", options[f"{prefix}keep_rows"]),
        na=options["na"],
        not_na=options["not_na"],
        categorical=tuple(parameters.names(options["categorical"])),
        numeric=tuple(parameters.names(options["numeric"])),
        exact_labels=options["exact_labels"],
    )
