"""Words for the terminal: the library's messages in terms of flags, and signs of life."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from balancing.display import plain
from balancing.report.summary import wrapped

_ARGUMENTS = "missing|method|estimand|solver|variance|estimator|tolerance|link|bounds|ridge|treated|contrast|cluster"
_REWORDINGS = (
    (r"contrast=\(a, b\) for a minus b", "--contrast A,B for A minus B"),
    (rf"\b({_ARGUMENTS})=\(([^(),]+), ([^(),]+)\)", r"--\1 \2,\3"),
    (rf"(?<![-'\w])({_ARGUMENTS})='(\w+)'", r"--\1 \2"),
    (rf"(?<![-'\w])({_ARGUMENTS})=([0-9])", r"--\1 \2"),
    (rf"(?<![-'\w])({_ARGUMENTS})=(?=[ .,])", r"--\1"),
    (r"\(or 'minimal'\), a ridge", "(or --tolerance minimal), a ridge such as --ridge 0.01"),
    (r"Use 'ATT' with", "Use --estimand ATT with"),
    (r"this is a Dask frame\. Fit a sample for it.*", "this is a folder. Run the command on one of its files."),
    (r"fit a sample in memory", "run the command on one of the folder's files"),
    (r"pass a Dask frame with small partitions", "save the data as a folder of Parquet files"),
    (r"the Dask frame", "the files"),
    (r"; if it holds numbers, convert it with pandas.to_numeric", ""),
    (r"so drop the rows and fit again", "so pass --missing drop"),
    (r"^covariates (is not a valid formula|takes only)", r"--formula \1"),
    (r"The `\.` operator requires.*", "it must name each column."),
    (r"pass a list of column names", "use --covariates"),
    (r"\b(sample|base|target)_weights\b(?!')", r"--\1-weights"),
    (r"^(level|total|seed|folds|replicates|tolerance|ridge|bounds|contrast|cluster) (must|applies|is in)", r"--\1 \2"),
)


def reworded(message: str) -> str:
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message


def tell(label: str, message: str) -> None:
    """In a log each message is one line, so that it can be searched for."""
    line = f"{label}: {message}"
    click.echo(wrapped(line) if sys.stderr.isatty() else plain(line), err=True)


@contextmanager
def working(activity: str) -> Iterator[None]:
    """A running clock on standard error, if that is a terminal and the work takes more than a moment."""
    if not sys.stderr.isatty():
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
