"""A stream's samples for any span of time, still packed, with the frames that are missing marked."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from correlator.kernels.coding import Coding
from correlator.kernels.frames import FRAME_BITS, find_frames, reorder_bits
from correlator.recordings.disorder import DisorderError
from correlator.recordings.index import STRAY, TRUSTED, FileIndex, open_source, read_into
from correlator.recordings.passage import Passage
from correlator.recordings.placing import Placing
from correlator.recordings.vdif import KEY_ORIGIN
from delaymodel import Epoch, Piecewise
from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.console import note_once
from vlbicore.scratch import Scratch

SPARE_BYTES = 1 << 13  # after each thread's payloads, for kernels that read whole vectors


@dataclass(frozen=True)
class Packed:
    """Consecutive frames. `payloads` is [thread, byte] and `valid` is [thread, frame]."""

    first_sample: int
    payloads: IntArray
    valid: BoolArray


@dataclass(frozen=True, eq=False)
class Steering:
    """How a recording departs from a steady oscillator and an even sampler. Time is the sample over the rate."""

    turns: Piecewise  # by which the oscillator is ahead
    late_s: Piecewise  # by which the samples are late

    @cached_property
    def frequency_hz(self) -> Piecewise:
        return self.turns.derivative()

    @cached_property
    def steps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From each piece to the next: the sizes of the steps in phase, in frequency and in lateness."""
        phase, frequency_hz, late_s = map(_steps, (self.turns, self.frequency_hz, self.late_s))
        return abs(phase - np.rint(phase)), abs(frequency_hz), abs(late_s)


def _steps(function: Piecewise) -> FloatArray:
    ends = polyval(np.diff(function.starts_s), function.coefficients[:-1].T, tensor=False)
    return np.asarray(function.coefficients[1:, 0] - ends)


@dataclass(frozen=True, eq=False)
class Reader(ABC):
    """Samples are counted from the whole second `origin`, in the station's own time stamps."""

    coding: Coding
    rate_hz: int
    frame_samples: int
    origin: Epoch
    places: tuple[tuple[int, int] | None, ...]  # thread row and channel of each of the stream's channels
    window: tuple[float, float] = (-math.inf, math.inf)  # frames that start outside these samples are not used
    start_s: float = 0.0  # the stamp of sample 0, after `origin`
    steering: Steering | None = None
    flagged: tuple[tuple[int, int], ...] = ()  # first and end samples. Frames that hold any of them are not used

    @cached_property
    def threads(self) -> int:
        return 1 + max(place[0] for place in self.places if place)

    @cached_property
    def payload_bytes(self) -> int:
        return self.frame_samples * self.coding.step_bits // 8

    def read(self, first_sample: int, end_sample: int, scratch: Scratch) -> Packed:
        """Whole frames that cover the samples. The result lives in `scratch`, until the next read."""
        first = first_sample // self.frame_samples
        count = -(-end_sample // self.frame_samples) - first
        width = -(-(count * self.payload_bytes + SPARE_BYTES + self.coding.channels * 4) // 64) * 64
        packed = Packed(
            first * self.frame_samples,
            scratch.array("payloads", (self.threads, width), np.uint8),
            np.zeros((self.threads, count), dtype=bool),
        )
        self._fill(first, packed, scratch)
        if self.window != (-math.inf, math.inf):
            starts = (first + np.arange(count)) * self.frame_samples
            packed.valid[:, (starts < self.window[0]) | (starts >= self.window[1])] = False
        for start, end in self.flagged:
            frames = (start // self.frame_samples, -(-end // self.frame_samples))
            packed.valid[:, slice(*(max(frame - first, 0) for frame in frames))] = False
        return packed

    def narrowed(self, first_sample: int, end_sample: int) -> "Reader":
        """A reader for these samples alone, which is small enough to send to another machine."""
        return self

    @abstractmethod
    def _fill(self, first_frame: int, packed: Packed, scratch: Scratch) -> None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameReader(Reader):
    """VDIF and Mark5B, straight from their files."""

    files: Sequence[FileIndex]  # those with a whole index
    passages: Sequence[Passage] = ()  # through the others
    rows: IntArray  # the row of each thread id, or -1
    bit_tables: IntArray | None = None  # for bit-streams in an unusual order

    @cached_property
    def _used(self) -> BoolArray:
        used = np.zeros((self.threads, self.coding.channels), dtype=bool)
        for place in filter(None, self.places):
            used[place] = True
        return used

    @cached_property
    def _origin_s(self) -> int:
        return round(self.origin - KEY_ORIGIN)

    def _key(self, frame: int) -> int:
        second, number = divmod(frame, self.rate_hz // self.frame_samples)
        return (self._origin_s + second) << FRAME_BITS | number

    def narrowed(self, first_sample: int, end_sample: int) -> "FrameReader":
        first, last = (self._key(sample // self.frame_samples) for sample in (first_sample, end_sample))
        files = (file.narrowed(first, last) for file in self.files)
        passages = [Passage(passage.order) for passage in self.passages]  # each with no damage met yet
        return replace(self, files=[file for file in files if len(file.stretches)], passages=passages)

    def _fill(self, first_frame: int, packed: Packed, scratch: Scratch) -> None:
        first_key = self._key(first_frame)
        last_key = self._key(first_frame + packed.valid.shape[1] - 1)
        per_second = self.rate_hz // self.frame_samples
        placing = Placing(first_key, per_second, self.rows, self._used, packed.payloads, packed.valid)
        passed = [
            (own, own.read(wanted, placing, scratch)) for own in self.passages if (wanted := own.wanted(placing))
        ]
        ranges = [(index, index.ranges(first_key, last_key)) for index in self.files]
        for trust in (TRUSTED, STRAY):
            for index, own in ranges:
                if chosen := [run for run in own if run[2] == trust]:
                    _place(index, chosen, placing, scratch)
        for passage, strays in passed:
            if strays:
                placing.place(passage.file, strays.data, strays.found, STRAY)
        if placing.disputed and passed:  # which frames to trust then takes more context than a read has
            raise DisorderError(*(passage.file.path for passage, _ in passed))
        for path in placing.disputed:
            note_once(f"{path}: some frames share a time and thread but differ, so none of those is used")
        if self.bit_tables is not None:
            words = packed.payloads[0, : packed.valid.shape[1] * self.payload_bytes].view(np.uint32)
            reorder_bits(words, self.bit_tables)


def _place(index: FileIndex, ranges: list[tuple[int, int, int]], placing: Placing, scratch: Scratch) -> None:
    with open_source(index.source) as file:
        for start, end, trust in ranges:
            data = read_into(file, start, scratch.array("bytes", end - start, np.uint8))
            found = scratch.array("frames", (len(data) // index.framing.frame_bytes, 4), np.int64)
            count, _ = find_frames(data, len(data), index.framing, index.origins, found)
            placing.place(index, data, found[:count], trust)
