"""Work spread over threads, with results in order and memory bounded."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from vlbicore.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024


def thread_count(requested: int | None) -> int:
    """The number asked for, or one for each core that this process may use."""
    if requested is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not 1 <= requested <= MAX_THREADS:
        raise InputError(f"{requested} threads were asked for; expected 1 to {MAX_THREADS}")
    return requested


def ordered_map(
    function: Callable[[T], R], items: Iterable[T], threads: int, pinned: bool = False
) -> Generator[R, None, None]:
    """Like `map`. Unlike `Executor.map`, it runs only a few items ahead of its consumer.

    With `pinned`, threads that are as many as the cores each keep to their own. Or else two may wake from a wait
    for Python's lock on the same core. Any thread that they start inherits that core, unless it is pinned too.
    """
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=_pinning(threads) if pinned else None)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _pinning(threads: int) -> Callable[[], None] | None:
    """What each new thread is to run first."""
    if not hasattr(os, "sched_setaffinity"):
        return None
    cores = os.sched_getaffinity(os.getpid())  # those of the main thread, because this one may be pinned
    if len(cores) != threads:
        return None

    def pin() -> None:
        with suppress(OSError):
            os.sched_setaffinity(0, {cores.pop()})

    return pin
