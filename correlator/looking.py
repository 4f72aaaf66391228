"""Short looks at a job's recordings, correlated in memory with any clocks and resolution."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from correlator.engine.plan import ScanPlan
from correlator.engine.schedule import run_on_threads
from correlator.job.model import Job, JobScan, Receiver
from correlator.recordings.archive import Archive, Readers
from correlator.recordings.disorder import DisorderError
from correlator.recordings.inventory import Inventory
from correlator.visibilities.model import BandVisibilities, ScanVisibilities, channel_frequencies
from delaymodel import Piecewise
from vlbicore.arrays import BoolArray, FloatArray
from vlbicore.scratch import Scratch

if TYPE_CHECKING:
    from correlator.cluster import Cluster

R = TypeVar("R")

_PROBES = 40  # times at which a station's recordings are tried for valid frames


def part_of(scan: JobScan, start_s: float, duration_s: float) -> JobScan:
    """The scan from `start_s` after its start. It may reach a few seconds beyond either end."""

    def earlier(polynomial: Piecewise) -> Piecewise:
        return Piecewise(polynomial.starts_s - start_s, polynomial.coefficients)

    def moved(receiver: Receiver) -> Receiver:
        window_s = receiver.window_s and (receiver.window_s[0] - start_s, receiver.window_s[1] - start_s)
        flags_s = tuple((first - start_s, last - start_s) for first, last in receiver.flags_s)
        return replace(receiver, clock=earlier(receiver.clock), window_s=window_s, flags_s=flags_s)

    return replace(
        scan,
        start=scan.start + start_s,
        duration_s=duration_s,
        receivers=tuple(map(moved, scan.receivers)),
        light_time=scan.light_time and earlier(scan.light_time),
    )


class Coverage:
    """Where a station has valid frames, as seen at evenly spaced time stamps."""

    def __init__(self, edges_s: FloatArray, is_valid: BoolArray) -> None:
        self._edges_s = edges_s
        self._is_valid = np.r_[False, is_valid, False]

    def __bool__(self) -> bool:
        return bool(self._is_valid.any())

    def at(self, stamps_s: FloatArray) -> BoolArray:
        """Stamps are in seconds after the scan's start."""
        return self._is_valid[np.searchsorted(self._edges_s, stamps_s)]


class Looker:
    """Scans are those of `job`, changed at will."""

    def __init__(self, job: Job, inventory: Inventory, threads: int, cluster: "Cluster | None" = None) -> None:
        self._job = job
        self.inventory = inventory
        self._threads = threads
        self._cluster = cluster
        self._scratch = Scratch()
        self._whole: frozenset[Path] = frozenset()  # files that have turned out to need whole indices

    def _open(self, scan: JobScan) -> Readers:
        return Archive(self._job.with_scans([scan]), self._threads, self.inventory.index, self._whole).readers[0]

    def _in_spite_of_disorder(self, look: Callable[[], R]) -> R:
        while True:
            try:
                return look()
            except DisorderError as disorder:
                self._whole |= disorder.paths

    def coverage(self, scan: JobScan, receiver: Receiver, margin_s: float) -> Coverage:
        """Over the scan, and `margin_s` to either side."""
        return self._in_spite_of_disorder(lambda: self._coverage(scan, receiver, margin_s))

    def _coverage(self, scan: JobScan, receiver: Receiver, margin_s: float) -> Coverage:
        wide = part_of(replace(scan, receivers=(receiver,)), -margin_s, scan.duration_s + 2 * margin_s)
        wide = self.inventory.narrowed(wide)
        if not (streams := wide.receivers[0].streams):
            return Coverage(np.zeros(1), np.zeros(0, bool))
        spans_s = np.concatenate([self.inventory.spans_s(scan, stream) for stream in streams])
        delay_s = float(scan.delay(receiver)(0.0))
        first_s = max(spans_s.min(), -delay_s - margin_s)
        last_s = min(spans_s.max(), scan.duration_s - delay_s + margin_s)
        # A scan that is much shorter than the margins must not fall between two probes.
        count = math.ceil(_PROBES * np.clip((last_s - first_s) / (8 * scan.duration_s), 1, 8))
        edges_s = np.linspace(first_s, last_s, count + 1)
        is_valid = np.zeros(count, bool)
        (readers,) = self._open(wide)
        for _, reader in readers:
            stamps_s = (edges_s[1:] + edges_s[:-1]) / 2 + (scan.start - reader.origin)
            for place in np.flatnonzero(~is_valid):
                sample = math.floor(stamps_s[place] * reader.rate_hz)
                is_valid[place] = reader.read(sample, sample + 1, self._scratch).valid.any()
        return Coverage(edges_s, is_valid)

    def correlate(self, scan: JobScan) -> ScanVisibilities:
        """Spectra and weights alone: no tone streams, phase cal or model."""
        return self._in_spite_of_disorder(lambda: self._correlate(scan))

    def _correlate(self, scan: JobScan) -> ScanVisibilities:
        scan = self.inventory.narrowed(scan)
        receivers = [
            replace(receiver, streams=tuple(replace(stream, comb=None) for stream in receiver.streams))
            for receiver in scan.receivers
        ]
        scan = replace(scan, receivers=tuple(receivers), tones_hz=())
        has_files = any(receiver.streams for receiver in receivers)
        plan = ScanPlan(scan, self._open_those_with_files(scan) if has_files else [[] for _ in receivers])
        tasks = [(plan, block) for block in plan.blocks()]
        blocks = list(
            self._cluster.blocks(tasks) if self._cluster else run_on_threads(tasks, self._threads, self._scratch)
        )
        bands = [
            BandVisibilities(
                frequency_hz=channel_frequencies(band.lower_hz, band.width_hz, band.n_chan, band.averaged),
                width_hz=band.width_hz,
                products=plan.bands[index].products,
                vis=np.concatenate([block.rows.pop(f"bands/{index}/vis") for block in blocks]),
                weight=np.concatenate([block.rows[f"bands/{index}/weight"] for block in blocks]),
            )
            for index, band in enumerate(scan.bands)
        ]
        return ScanVisibilities(
            name=scan.name,
            source=scan.source,
            start=scan.start,
            duration_s=scan.duration_s,
            t_int_s=scan.t_int_s,
            time_s=(np.arange(plan.integrations) + 0.5) * scan.t_int_s,
            stations=tuple(receiver.name for receiver in receivers),
            baselines=tuple(plan.baselines),
            bands=tuple(bands),
        )

    def _open_those_with_files(self, scan: JobScan) -> Readers:
        """One at a time, because a station without data in a look is no fault of the job."""
        readers: Readers = []
        for receiver in scan.receivers:
            readers += self._open(replace(scan, receivers=(receiver,))) if receiver.streams else [[]]
        return readers
