"""What the user sees: tables on standard output, notes and progress on standard error."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache

LOGGER = logging.getLogger("selenofx")


def note(message: str) -> None:
    """Tell the user something that does not stop the run. Programs get it from the `selenofx` logger."""
    LOGGER.warning("%s", message)


@cache
def note_once(message: str) -> None:
    """A note from code that runs many times."""
    note(message)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table, never cut or wrapped. A column named with a leading `>` is aligned to the right."""
    lines = [[name.lstrip(">") for name in columns], *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(columns))]
    lines.insert(1, ["-" * width for width in widths])
    aligners = [str.rjust if name.startswith(">") else str.ljust for name in columns]
    print(title)
    for line in lines:
        cells = (align(cell, width) for align, cell, width in zip(aligners, line, widths, strict=True))
        print("  ".join(cells).rstrip())
    print()


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        yield lambda amount: progress.advance(task, amount)
