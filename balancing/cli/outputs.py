"""The files that a command writes: checked before the work, and put in place together after it."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from balancing.cli import parameters, stopping
from balancing.cli.design import REPLICATE_FORMATS, write_replicates
from balancing.cli.inputs import Inputs
from balancing.cli.options import Options, flag_of, given
from balancing.errors import InputError, listing
from balancing.files.atomic import check_destination, staged
from balancing.files.formats.folder import Folder, holds_only_parquet
from balancing.files.interrupts import uninterrupted
from balancing.files.long_text import in_memory
from balancing.files.text.words import typed
from balancing.files.text_writer import write_text
from balancing.files.writer import WRITERS, write_table
from balancing.fit import Fit

_DATA = (*WRITERS, ".xls", ".xlsb", ".ods", ".json", ".sas7bdat", ".xpt")


def check_outputs(options: Options, inputs: Inputs) -> None:
    output, report = options.get("output"), options["report"]
    read = [options["file"], *map(Path, options.get("target") or ())]
    for flag, path in given(options, "output", "report", "save", "replicate_output").items():
        if inputs.earlier is not None and _same(path, inputs.earlier.path):
            raise InputError(f"{flag_of(flag)} {path} is the --earlier-fit. Choose another name.")
    if report is not None:
        check_destination(report)
        if any(_same(report, path) for path in [*read, *([output] if output else [])]):
            raise InputError(f"--report {report} is an input or the output of this command. Choose another name.")
        if _real(report).suffix.lower() in _DATA:
            raise InputError(f"--report writes an HTML page, and {report} is named like data. End the name in .html.")
    if (save := options.get("save")) is not None:
        check_destination(save)
        if any(_same(save, path) for path in [*read, *filter(None, (output, report))]):
            raise InputError(f"--save {save} is an input or another output of this command. Choose another name.")
        if _real(save).suffix.lower() in _DATA:
            raise InputError(f"--save writes a fit, and {save} is named like data. End the name in .fit.")
        if isinstance(inputs.source, Folder):
            raise InputError(
                "--save holds the rows, so it needs a file and not a folder. Use --output for the weights."
            )
    elif options.get("keep"):
        raise InputError("--keep needs --save.")
    if (replicates := options.get("replicate_output")) is not None:
        _check_replicates(replicates, [*read, *filter(None, (output, report, save))], inputs)
    if output is None:
        for flag in (flag for flag in ("weight_column", "replace_column", "overwrite") if options.get(flag)):
            raise InputError(f"--{flag.replace('_', '-')} needs --output.")
        return
    if any(_same(output, path) for path in read[1:]):
        raise InputError(f"--output {output} is the target. Choose another name.")
    if isinstance(inputs.source, Folder):
        _check_folder(output, read, options)
    else:
        _check_file(output, inputs, options)
    name = _weight_column(options)
    if not name.strip():
        raise InputError("--weight-column needs a name.")
    if inputs.source.places(name) and not options["replace_column"]:
        raise InputError(
            f"{options['file']} already has a column {name!r}. Name the new one, as in "
            f"--weight-column {typed(f'balancing_{name}')}, or pass --replace-column."
        )


def write_outputs(
    options: Options,
    inputs: Inputs,
    fit: Fit | None,
    page: str | None,
    replicates: pd.DataFrame | None = None,
    keep: Sequence[str] = (),
) -> None:
    """Nothing is put in place until all is written. `fit` is None where there are no weights.

    A saved fit holds the columns in `keep`, beside those that it knows of and those of --keep.
    """
    source = inputs.source
    with ExitStack() as stack:
        if page is not None:
            stack.enter_context(staged(options["report"])).write_text(page, encoding="utf-8", errors="replace")
        if fit is not None and options.get("save"):
            fit.save(stack.enter_context(staged(options["save"])), [*keep, *parameters.names(options["keep"])])
        if replicates is not None:
            write_replicates(replicates, stack.enter_context(staged(options["replicate_output"])))
        if fit is not None and options.get("output"):
            new = stack.enter_context(staged(options["output"], folder=isinstance(source, Folder)))
            if isinstance(source, Folder):
                source.write(new, _weight_column(options), fit.weights)
            else:
                streams = WRITERS[new.suffix.lower()] is write_text
                write_table(source if streams else in_memory(source), new, _weight_column(options), fit.weights)
        stopping.check()
        with uninterrupted():
            stack.close()


def _weight_column(options: Options) -> str:
    return "weight" if options["weight_column"] is None else options["weight_column"]


def _check_replicates(path: Path, others: list[Path], inputs: Inputs) -> None:
    check_destination(path)
    if any(_same(path, other) for other in others):
        raise InputError(
            f"--replicate-output {path} is an input or another output of this command. Choose another name."
        )
    if path.suffix.lower() not in REPLICATE_FORMATS:
        formats = listing(REPLICATE_FORMATS)
        raise InputError(f"--replicate-output takes its format from the end of the name, which is one of {formats}.")
    if isinstance(inputs.source, Folder):
        raise InputError("--replicate-output needs all rows at once, so it needs a file and not a folder.")


def _check_file(output: Path, inputs: Inputs, options: Options) -> None:
    check_destination(output)
    if _same(output, options["file"]):
        if not inputs.source.whole:
            raise InputError(
                f"--output {output} is the input, which holds more than the table (a title, formats or other rows) "
                "that would be lost. Choose another name."
            )
        if not options["overwrite"]:
            raise InputError(f"--output {output} is the input. Choose another name, or pass --overwrite.")
    if output.suffix.lower() not in WRITERS:
        raise InputError(f"--output takes its format from the end of the name, which is one of {listing(WRITERS)}.")


def _check_folder(output: Path, read: list[Path], options: Options) -> None:
    if output.suffix.lower() in WRITERS.keys() - {".parquet"}:
        raise InputError("The weights of a folder are written as a folder of Parquet files, such as weights.parquet.")
    check_destination(output, folder=True)
    place = _real(output)
    if any(place.is_relative_to(_real(path)) or _real(path).is_relative_to(place) for path in read):
        raise InputError(f"--output {output} is, holds or lies in an input folder. Choose a name beside it.")
    if options["report"] and _real(options["report"]).is_relative_to(place):
        raise InputError("--report cannot lie in the folder of --output. Choose a name beside it.")
    if output.exists() and any(output.iterdir()):
        if not holds_only_parquet(output):
            raise InputError(f"The folder {output} holds files other than Parquet. Choose a new name for --output.")
        if not options["overwrite"]:
            raise InputError(f"The folder {output} is not empty. Choose another name, or pass --overwrite.")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same(one: Path, other: Path) -> bool:
    """Also through symbolic and hard links."""
    try:
        return one.samefile(other)
    except OSError:
        return _real(one) == _real(other)
