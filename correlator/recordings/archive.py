"""A job's recordings: indexed once, checked against what the job says of them, and opened for each scan."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from correlator.job.model import Job, JobScan, Receiver, Stream
from correlator.recordings.coding import Coding
from correlator.recordings.frames import FRAME_BITS
from correlator.recordings.index import FileIndex, index_file
from correlator.recordings.reader import FrameReader, Reader
from correlator.recordings.vdif import KEY_ORIGIN
from delaymodel.time import Epoch
from vlbicore.console import note, note_once
from vlbicore.errors import InputError, located
from vlbicore.parallel import ordered_map

NATIVE_FORMATS = (None, "vdif", "mark5b")
MAX_CHANNELS = 1024  # in one thread

Readers = list[list[tuple[Stream, Reader]]]  # for each receiver, those of its streams that have data


class Archive:
    def __init__(self, job: Job, threads: int) -> None:
        self._streams = {
            (path, stream.counts_leap_seconds): scan.start
            for scan in reversed(job.scans)
            for receiver in scan.receivers
            for stream in receiver.streams
            for path in stream.files
            if stream.format in NATIVE_FORMATS and path.is_file()
        }
        indices = ordered_map(lambda key: index_file(key[0], self._streams[key], key[1]), self._streams, threads)
        self._indices = dict(zip(self._streams, indices, strict=True))
        self._problems: dict[str, dict[str, None]] = {}
        self.readers = [[self._open_receiver(scan, receiver) for receiver in scan.receivers] for scan in job.scans]
        self._report(job)

    def indices_of(self, stream: Stream) -> list[FileIndex]:
        return [index for path in stream.files if (index := self._indices.get((path, stream.counts_leap_seconds)))]

    def _open_receiver(self, scan: JobScan, receiver: Receiver) -> list[tuple[Stream, Reader]]:
        origin = Epoch(scan.start.mjd, math.floor(scan.start.seconds))
        offset = scan.start - origin
        ends = np.array([0, scan.duration_s])
        first, last = offset + ends - scan.delay(receiver)(ends)
        opened = []
        for stream in receiver.streams:
            if (reader := self._open_stream(receiver.name, stream, origin, first, last)) is None:
                continue
            if receiver.window_s:
                start, stop = (round((offset + time) * reader.rate_hz) for time in receiver.window_s)
                reader = replace(reader, window=(start, stop))
            opened.append((stream, reader))
        return opened

    def _open_stream(
        self, station: str, stream: Stream, origin: Epoch, first_s: float, last_s: float
    ) -> Reader | None:
        problems = self._problems.setdefault(station, {})
        for path in stream.files:
            if not path.is_file():
                problems[f"{path}: no such recording"] = None
            elif stream.format in NATIVE_FORMATS and not self._indices[path, stream.counts_leap_seconds]:
                problems[f"{path}: holds no valid VDIF or Mark5B frame"] = None
        if len({channel.width_hz for channel in stream.channels}) != 1:
            raise InputError(
                f"one recording of {station} has channels of different widths; give each its own stream"
            )
        if stream.format not in NATIVE_FORMATS:
            raise InputError(f"{station} has the format '{stream.format}'; expected vdif or mark5b")
        indices, base = self.indices_of(stream), round(origin - KEY_ORIGIN)
        keys = (base + math.floor(first_s)) << FRAME_BITS, (base + math.floor(last_s) + 1) << FRAME_BITS
        if files := [index for index in indices if index.ranges(*keys)]:
            return open_frames(stream, files, origin)
        if indices:
            first, last = min(index.span()[0] for index in indices), max(index.span()[1] for index in indices) + 1
            problems[f"{indices[0].path}: runs from {first} to {last}, and has nothing at {origin}"] = None
        elif not stream.files:
            problems["the job names no recording"] = None
        return None

    def _report(self, job: Job) -> None:
        """Absent data are an error only where they leave nothing to correlate."""
        wanted = min(2, max(sum(bool(receiver.streams) for receiver in scan.receivers) for scan in job.scans))
        present = max(sum(map(bool, readers)) for readers in self.readers)
        problems = [(station, problem) for station, own in self._problems.items() for problem in own]
        if present < max(wanted, 1):
            station, problem = problems[0] if problems else ("any station", "no recording is named")
            more = f", and {len(problems) - 1} more like it" if len(problems) > 1 else ""
            raise InputError(f"{problem} (for {station}{more}), which leaves nothing to correlate")
        for station, problem in problems:
            note(f"{station}: {problem}; the rest is correlated without it")


def sample_rate(stream: Stream, is_complex: bool) -> int:
    rate_hz = stream.channels[0].width_hz * (1 if is_complex else 2)
    if abs(rate_hz - round(rate_hz)) > 1e-3:
        raise InputError(f"the bands give {rate_hz} samples a second; expected a whole number")
    return round(rate_hz)


def open_frames(stream: Stream, files: list[FileIndex], origin: Epoch) -> FrameReader:
    first = files[0]
    for other in files[1:]:
        if other.framing != first.framing:
            raise InputError(f"has other frames than {first.path}; expected one format in a stream", other.path)
    with located(first.path):
        coding = _checked_coding(stream, first)
        rate_hz = sample_rate(stream, coding.is_complex)
        payload_bits = 8 * (first.framing.frame_bytes - first.framing.header_bytes)
        if payload_bits % coding.step_bits or rate_hz * coding.step_bits % payload_bits:
            raise InputError(
                f"{rate_hz:,} samples a second do not fill a whole number of its {payload_bits // 8}-byte "
                "payloads; check the width of the bands"
            )
        frame_samples = payload_bits // coding.step_bits
        threads, places = _layout(
            stream, coding, sum((Counter(file.threads) for file in files), Counter()), first.path
        )
    for file in files:
        _check_frame_rate(file, rate_hz // frame_samples, stream.channels[0].width_hz)
    rows = np.full(1024, -1)
    rows[threads] = np.arange(len(threads))
    return FrameReader(coding, rate_hz, frame_samples, origin, places, files=files, rows=rows)


def _checked_coding(stream: Stream, file: FileIndex) -> Coding:
    needed = 1 + max(stream.slots) if stream.slots else len(stream.channels)
    coding = file.coding or Coding(stream.bits or 2, 1 << (needed - 1).bit_length(), sign_first=True)
    comparisons = {
        "the format": (file.format, stream.format),
        "the frame size in bytes": (file.framing.frame_bytes, stream.frame_bytes),
        "the number of bits": (coding.bits, stream.bits),
        "the sampling": ("complex" if coding.is_complex else "real", stream.sampling and stream.sampling[:7]),
    }
    for what, (found, expected) in comparisons.items():
        if expected not in (None, found):
            raise InputError(f"{what} is {found}, but the job expects {expected}")
    if coding.bits not in ((1, 2, 4, 8) if file.coding else (1, 2)) or coding.channels > MAX_CHANNELS:
        raise InputError(
            f"has {coding.channels} channels of {coding.bits} bits; "
            f"expected at most {MAX_CHANNELS}, of 1, 2, 4 or 8 bits"
        )
    return coding


def _layout(
    stream: Stream, coding: Coding, frames: Counter[int], path: Path
) -> tuple[list[int], tuple[tuple[int, int] | None, ...]]:
    """The thread ids to read, and each channel's row among them and place in the row."""
    # A thread with next to no frames is a damaged header.
    present = sorted(thread for thread, count in frames.items() if 50 * count >= max(frames.values()))
    wanted, each = len(stream.channels), coding.channels
    needed = -(-wanted // each)
    if stream.threads:
        order = list(stream.threads)
    elif len(present) < needed and present[-1] < needed and not stream.slots:
        order = list(range(needed))  # some never arrived
    else:
        order = present
    slots = stream.slots or tuple(range(wanted))
    padded = len(order) == 1 and each // 2 < wanted < each
    if max(slots) >= len(order) * each or not (stream.slots or padded or len(order) * each == wanted):
        raise InputError(
            f"has {len(order) * each} channels ({each} in each of the threads {', '.join(map(str, order))}), but "
            f"the job expects {max(slots) + 1}; list which are the job's bands under 'channels'"
        )
    used = list(dict.fromkeys(order[slot // each] for slot in slots))
    threads = [thread for thread in used if thread in frames]
    if not threads:
        raise InputError(
            f"has the threads {', '.join(map(str, present))}, but the job expects {', '.join(map(str, used))}"
        )
    if absent := [thread for thread in used if thread not in frames]:
        note_once(f"{path}: has no frames of thread {', '.join(map(str, absent))}, so those bands have no data")
    rows = {thread: row for row, thread in enumerate(threads)}
    return threads, tuple((rows[order[s // each]], s % each) if order[s // each] in rows else None for s in slots)


def _check_frame_rate(file: FileIndex, per_second: int, width_hz: float) -> None:
    """The rate comes from the job. The headers can only contradict it."""
    usual, seconds = file.last_frames.most_common(1)[0] if file.last_frames else (per_second - 1, 0)
    steady = seconds > file.last_frames.total() / 2 and (seconds > 2 or per_second % (usual + 1) == 0)
    if file.high_frame >= per_second or (steady and 0 < usual < 0.9 * per_second - 1):
        found = usual + 1 if seconds else f"more than {file.high_frame}"
        raise InputError(
            f"has {found} frames a second, but bands {width_hz / 1e6:g} MHz wide would give {per_second}",
            file.path,
        )
