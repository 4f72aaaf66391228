"""Running blocks on a Dask cluster. Workers read the recordings themselves, and send back only visibilities."""

import math
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from correlator.engine.integrate import Block
from correlator.engine.lanes import LANES
from correlator.engine.plan import ScanPlan
from correlator.engine.schedule import Task, run_on_threads
from correlator.job.model import JobScan
from correlator.recordings.archive import Readers
from vlbicore import __version__
from vlbicore.console import note, note_once
from vlbicore.errors import InputError, needs_extra
from vlbicore.scratch import Scratch

_CONNECT_S = 10
_AHEAD = 3  # blocks in hand for each worker thread
_MARGIN_S = 0.01
_SCRATCH = Scratch()


def run_on_cluster(tasks: Sequence[Task], address: str) -> Generator[Block, None, None]:
    """Dask runs a block again if its worker dies."""
    with needs_extra("dask", "--scheduler"):
        from distributed import Client, KilledWorker
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}' ({error}); expected one such as tcp://host:8786"
        ) from None
    pending: deque[Any] = deque()
    with client:
        try:
            for plan, block in tasks:
                pending.append(client.submit(_run_block, _Parcel(plan, block), pure=False))
                if not (threads := sum(client.nthreads().values())):
                    note_once(f"waiting for workers to join {address}")
                while len(pending) > _AHEAD * max(threads, 1):
                    yield _received(pending.popleft())
            while pending:
                yield _received(pending.popleft())
        except KilledWorker as error:
            note(str(error))
            raise OSError("the cluster's workers keep dying on one block") from None


class _Parcel:
    """What a worker needs for one block. It holds only the part of each file's index that the block uses."""

    def __init__(self, plan: ScanPlan, block: range) -> None:
        self.scan: JobScan = plan.scan
        self.block, self.version = block, __version__
        self.streams: Readers = []
        longest_s = max(own.fft_s for own in plan.passes) if plan.passes else 0.0
        ends = np.array([block.start, block.stop]) * plan.scan.t_int_s + np.array([-1, 1]) * longest_s
        for receiver, own in zip(plan.scan.receivers, plan.streams, strict=True):
            delay = plan.scan.delay(receiver)
            breaks = delay.starts_s[(delay.starts_s > ends[0]) & (delay.starts_s < ends[1])]
            times = np.r_[ends, breaks, breaks - 1e-6]
            stamps = plan.scan.start.seconds % 1 + times - delay(times)
            first_s, last_s = stamps.min() - _MARGIN_S, stamps.max() + _MARGIN_S
            self.streams.append(
                [(s, r.narrowed(math.floor(first_s * r.rate_hz), math.ceil(last_s * r.rate_hz))) for s, r in own]
            )


def _run_block(parcel: _Parcel) -> tuple[Block, int]:
    if parcel.version != __version__:
        raise InputError(f"a worker has SelenoFX {__version__}; expected {parcel.version}, as here")
    (block,) = run_on_threads([(ScanPlan(parcel.scan, parcel.streams), parcel.block)], 1, _SCRATCH)
    return block, LANES


def _received(future: Any) -> Block:
    block: Block
    block, lanes = future.result()
    if lanes != LANES:
        note_once("the cluster has more than one kind of processor, so the last bits of the results can vary")
    return block
