"""Words for the terminal: messages, and signs of life."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from balancing.display import plain, wrapped


def tell(label: str, message: str) -> None:
    """In a log each message is one line, so that it can be searched for."""
    line = f"{label}: {message}"
    click.echo(wrapped(line) if _is_watched() else plain(line), err=True)


def _is_watched() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def working(activity: str) -> Iterator[None]:
    """A running clock on standard error, if that is a terminal and the work takes more than a moment."""
    if not _is_watched():
        yield
        return
    from tqdm import tqdm

    done = threading.Event()
    with tqdm(desc=activity, bar_format="{desc}... {elapsed}", leave=False, delay=0.5) as clock:

        def tick() -> None:
            while not done.wait(0.25):
                clock.update()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()
