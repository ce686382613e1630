"""Writing a file so that it appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from balancing.errors import InputError
from balancing.files.interrupts import uninterrupted


def check_destination(path: Path, *, folder: bool = False) -> None:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if target.exists() and not (target.is_dir() if folder else target.is_file()):
        raise InputError(f"Cannot write {path}: it exists, and is not {'a folder' if folder else 'an ordinary file'}.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: it or its folder is read-only.")


@contextmanager
def staged(path: Path, *, folder: bool = False) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends well. Links are followed."""
    check_destination(path, folder=folder)
    target = Path(os.path.realpath(path))
    scratch = None
    try:
        with uninterrupted():
            scratch = tempfile.TemporaryDirectory(dir=target.parent, prefix=".balancing-")
        new = Path(scratch.name, f"new{path.suffix}")
        yield new
        with uninterrupted():
            _put_in_place(new, target, Path(scratch.name, "old"))
    finally:
        with uninterrupted():
            if scratch is not None:
                scratch.cleanup()


def _put_in_place(new: Path, target: Path, old: Path) -> None:
    if target.exists():
        shutil.copymode(target, new)
    if target.is_dir():  # a rename cannot replace a folder that has files
        target.rename(old)
    try:
        new.replace(target)
    except BaseException:
        if old.exists():
            old.rename(target)
        raise
