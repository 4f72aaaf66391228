"""Running on a Dask cluster. Workers read the recordings, and send back only indices and visibilities."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from correlator.acquisition.session import Answer, Request, answer
from correlator.engine.centres import SharedPlan
from correlator.engine.integrate import Block
from correlator.engine.plan import ScanPlan
from correlator.engine.schedule import Task, run_on_threads
from correlator.job.model import Job, JobScan, Receiver
from correlator.kernels.lanes import LANES
from correlator.recordings.archive import Readers, give_damage, take_damage
from correlator.recordings.damage import Damage
from vlbicore import __version__
from vlbicore.console import LOGGER, note, note_once
from vlbicore.errors import InputError, needs_extra
from vlbicore.scratch import Scratch

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_S = 10
_AHEAD = 3  # tasks in hand for each worker thread
_MARGIN_S = 0.01
_SCRATCH = Scratch()


class Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
        """In order, and only a little ahead of the consumer. Dask runs an item again if its worker dies."""
        pending: deque[Any] = deque()
        for item in items:
            pending.append(self._client.submit(_run, __version__, function, _Sealed(item), pure=False))
            if not (threads := sum(self._client.nthreads().values())):
                note_once(f"waiting for workers to join {self._address}")
            while len(pending) > _AHEAD * max(threads, 1):
                yield _received(pending.popleft())
        while pending:
            yield _received(pending.popleft())

    def blocks(self, tasks: Sequence[Task]) -> Generator[Block, None, None]:
        """The damage that the workers meet goes to the plans' readers, as if those had met it."""
        with closing(self.map(_block_and_damage, (_Parcel(plan, block) for plan, block in tasks))) as results:
            for (plan, _), (block, damage) in zip(tasks, results, strict=True):
                give_damage(plan.streams, damage)
                yield block

    def answers(self, plans: Sequence[ScanPlan], requests: Sequence[Request]) -> Generator[Answer, None, None]:
        """The search for each transmitter, which may look anywhere in its scan."""
        wanted = ((plans[request.scan], request) for request in requests)
        return self.map(_run_search, ((_Parcel(plan, range(plan.integrations)), own) for plan, own in wanted))


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """The cluster at an address that the user gave."""
    with needs_extra("dask", "--scheduler"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}' ({error}); expected one such as tcp://host:8786"
        ) from None
    with client:
        yield Cluster(client, address)


def with_whole_paths(job: Job) -> Job:
    """A worker has a working folder of its own."""

    def anchored(receiver: Receiver) -> Receiver:
        streams = (replace(own, files=tuple(path.absolute() for path in own.files)) for own in receiver.streams)
        return replace(receiver, streams=tuple(streams))

    return job.with_scans([replace(scan, receivers=tuple(map(anchored, scan.receivers))) for scan in job.scans])


class _Sealed:
    """Keeps Dask from looking for tasks inside an argument."""

    def __init__(self, item: Any) -> None:
        self.item = item


class _Parcel:
    """What a worker needs for one block. Of a file's whole index it holds only the part that the block uses."""

    def __init__(self, plan: ScanPlan, block: range) -> None:
        self.scan: JobScan = plan.scan
        self.centres = [centre.scan for centre in plan.centres] if isinstance(plan, SharedPlan) else []
        self.block = block
        self.streams: Readers = []
        longest_s = max(own.fft_s for own in plan.passes) if plan.passes else 0.0
        ends = np.array([block.start, block.stop]) * plan.scan.t_int_s + np.array([-1, 1]) * longest_s
        for receiver, own in zip(plan.scan.receivers, plan.streams, strict=True):
            delay = plan.scan.delay(receiver)
            breaks = delay.starts_s[(delay.starts_s > ends[0]) & (delay.starts_s < ends[1])]
            times = np.r_[ends, breaks, breaks - 1e-6]
            stamps = plan.scan.start.seconds % 1 + times - delay(times)
            first_s = stamps.min() - _MARGIN_S
            last_s = stamps.max() + _MARGIN_S
            self.streams.append(
                [(s, r.narrowed(math.floor(first_s * r.rate_hz), math.ceil(last_s * r.rate_hz))) for s, r in own]
            )


def _run_block(parcel: _Parcel) -> Block:
    centres = [ScanPlan(centre, parcel.streams) for centre in parcel.centres]
    plan = SharedPlan(parcel.scan, parcel.streams, centres) if centres else ScanPlan(parcel.scan, parcel.streams)
    (block,) = run_on_threads([(plan, parcel.block)], 1, _SCRATCH)
    return block


def _block_and_damage(parcel: _Parcel) -> tuple[Block, Damage]:
    return _run_block(parcel), take_damage(parcel.streams)


def _run_search(work: tuple[_Parcel, Request]) -> Answer:
    parcel, request = work
    return answer(ScanPlan(parcel.scan, parcel.streams), request, _SCRATCH)


class _Notes(logging.Handler):
    """Those of the thread that makes it."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


def _run(version: str, function: Callable[[Any], R], sealed: _Sealed) -> tuple[R, int, list[str]]:
    """On a worker. Its notes go back with the result, because the user does not see its log."""
    if version != __version__:
        raise InputError(f"a worker has SelenoFX {__version__}; expected {version}, as here")
    note_once.cache_clear()  # a worker outlives the run that it has told
    LOGGER.addHandler(notes := _Notes())
    try:
        return function(sealed.item), LANES, notes.messages
    finally:
        LOGGER.removeHandler(notes)


def _received(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result, lanes, messages = future.result()
    except KilledWorker as error:
        note(str(error))
        raise OSError("the cluster's workers keep dying on one piece of work") from None
    if lanes != LANES:
        note_once("the cluster has more than one kind of processor, so the last bits of the results can vary")
    for message in messages:
        note_once(message)
    return result
