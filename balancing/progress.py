"""Progress bars: on standard error, and only when that is a terminal or a notebook."""

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], description: str) -> Iterable[T]:
    from tqdm import tqdm

    watched = "ipykernel" in type(sys.stderr).__module__ or (sys.stderr is not None and sys.stderr.isatty())
    # A notebook cannot erase a bar, so quick work draws none there.
    return tqdm(items, desc=description, leave=False, delay=0 if sys.stderr.isatty() else 2) if watched else items
