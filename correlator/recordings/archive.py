"""A job's recordings: outlined or indexed once, checked against what the job says, and opened for each scan."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from correlator.job.model import Job, JobScan, Receiver, Stream
from correlator.rdef import RdefFile, index_rdef
from correlator.recordings.damage import Damage, joined
from correlator.recordings.disorder import DisorderError
from correlator.recordings.foreign import STREAM_FORMATS, ForeignFile, index_stream_file, open_foreign
from correlator.recordings.index import FileIndex, FrameFile, index_file
from correlator.recordings.mark4 import index_mark4
from correlator.recordings.mark6 import group_parts
from correlator.recordings.matching import open_frames
from correlator.recordings.outline import Outline, outline_file
from correlator.recordings.passage import Passage
from correlator.recordings.reader import FrameReader, Reader
from correlator.recordings.records import open_records
from delaymodel import Epoch
from delaymodel.interface import tai_minus_utc
from vlbicore.console import give_notes, held_notes, note
from vlbicore.errors import InputError, needs_extra, suggest
from vlbicore.parallel import ordered_map

NATIVE_FORMATS = ("vdif", "mark5b")
FORMATS = (*NATIVE_FORMATS, "rdef", "mark4", *STREAM_FORMATS)
_MOSTLY = 0.9  # of a scan. If less is found, the rest is looked for throughout the stream's files
_FEW_FILES = 32  # are outlined sooner by one thread, because threads take turns at every small read

Indexed = FileIndex | RdefFile | ForeignFile
Recording = Indexed | Outline
Readers = list[list[tuple[Stream, Reader]]]  # for each receiver, those of its streams that have data


def check_format(format: str | None) -> None:
    """That it is known, and that what reads it is installed."""
    if format is None or format in (*NATIVE_FORMATS, "rdef"):
        return
    if format not in FORMATS:
        raise InputError(f"the format '{format}' is not supported; {suggest(format, FORMATS)}")
    with needs_extra("baseband", f"the format {format}"):
        import baseband  # noqa: F401


def index_recording(
    path: Path, format: str | None, near: Epoch, counts_leap_seconds: bool = True, parts: Sequence[Path] = ()
) -> Indexed:
    """`near` is any time within a year of the recording. Without a format, it is VDIF or Mark5B."""
    if format == "rdef":
        return index_rdef(path)
    if format == "mark4":
        return index_mark4(path, near)
    if format in STREAM_FORMATS:
        return index_stream_file(path, format)
    return index_file(path, near, counts_leap_seconds, parts)


def open_reader(stream: Stream, files: Sequence[Recording], origin: Epoch) -> Reader:
    if native := [file for file in files if isinstance(file, FrameFile)]:
        return open_frames(stream, native, origin)
    return open_foreign(stream, [file for file in files if isinstance(file, ForeignFile)], origin)


class Reading(NamedTuple):
    """A file, and what its index depends on."""

    path: Path
    format: str | None
    ignored_leap_seconds: int | None  # TAI - UTC at the scan, for a recorder that does not count them
    others: tuple[Path, ...] = ()  # the other files of a Mark6 set
    whole: bool = False  # whether an outline will not do

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.path, *self.others)


def readings(scan: JobScan, stream: Stream) -> list[Reading]:
    format = None if stream.format in NATIVE_FORMATS else stream.format
    ignored = None if stream.counts_leap_seconds else int(tai_minus_utc(scan.start.mjd))
    return [Reading(parts[0], format, ignored, parts[1:]) for parts in group_parts(stream.files)]


def index_reading(reading: tuple[Reading, Epoch]) -> Recording | InputError:
    own, near = reading
    counts_leap_seconds = own.ignored_leap_seconds is None
    try:
        if not (own.format or own.whole) and (
            outline := outline_file(own.path, near, counts_leap_seconds, own.files)
        ):
            return outline
        return index_recording(own.path, own.format, near, counts_leap_seconds, own.files)
    except InputError as error:
        return error


def passages_of(readers: Readers) -> list[Passage]:
    framed = (reader for own in readers for _, reader in own if isinstance(reader, FrameReader))
    return [passage for reader in framed for passage in reader.passages]


def take_damage(readers: Readers) -> Damage:
    """What they have met since it was last taken."""
    damage: Damage = {}
    for passage in passages_of(readers):
        if runs := [passage.met.popleft() for _ in range(len(passage.met))]:
            damage.setdefault(str(passage.file.path.resolve()), []).extend(joined(np.concatenate(runs)).tolist())
    return damage


def give_damage(readers: Readers, damage: Damage) -> None:
    """What copies of them have met on another machine."""
    for passage in passages_of(readers):
        if damage and (runs := damage.get(str(passage.file.path.resolve()))):
            passage.met.append(np.array(runs))


class Archive:
    def __init__(
        self,
        job: Job,
        threads: int,
        elsewhere: Callable[..., Iterable[Any]] | None = None,
        whole: Collection[Path] = (),
    ) -> None:
        """`elsewhere` is a `map` on other machines. What they cannot index is tried here, which has the say.

        The files in `whole` get whole indices. Readers of the others may raise `DisorderError`.
        """
        nears: dict[Reading, Epoch] = {}
        for scan in reversed(job.scans):
            for receiver in scan.receivers:
                for stream in receiver.streams:
                    _check_stream(receiver.name, stream)
                    nears |= dict.fromkeys(readings(scan, stream), scan.start)
        self._indices: dict[Reading, Recording | InputError] = {}
        self._problems: dict[str, dict[str, None]] = {}
        self.recordings: dict[str, dict[Path, Recording]] = {}  # each station's readable files
        self._doubted = set(whole)
        left = nears
        while True:
            self._index(left, threads, elsewhere)
            self._doubted.clear()
            self._problems.clear()
            with held_notes() as notes:
                self.readers = [[self._try_receiver(scan, own) for own in scan.receivers] for scan in job.scans]
            if not (left := {own: near for own, near in nears.items() if own.path in self._doubted}):
                break
        give_notes(notes)
        self._report(job)

    def _index(
        self, nears: dict[Reading, Epoch], threads: int, elsewhere: Callable[..., Iterable[Any]] | None
    ) -> None:
        asked = {own: (own._replace(whole=own.path in self._doubted), near) for own, near in nears.items()}
        found = dict(zip(asked, elsewhere(index_reading, asked.values()), strict=True)) if elsewhere else {}
        left = {own: item for own, item in asked.items() if not isinstance(found.get(own), Recording)}
        helpers = threads if len(left) > _FEW_FILES or self._doubted else 1
        self._indices |= found | dict(zip(left, ordered_map(index_reading, left.values(), helpers), strict=True))

    def _try_receiver(self, scan: JobScan, receiver: Receiver) -> list[tuple[Stream, Reader]]:
        try:
            return self._open_receiver(scan, receiver)
        except DisorderError as disorder:
            self._doubted |= disorder.paths
            return []

    def _open_receiver(self, scan: JobScan, receiver: Receiver) -> list[tuple[Stream, Reader]]:
        origin = Epoch(scan.start.mjd, math.floor(scan.start.seconds))
        offset = scan.start - origin
        first, last = scan.stamped_seconds(receiver)
        opened = []
        for stream in receiver.streams:
            if not (files := self._files_between(first, last, scan, receiver.name, stream)):
                self._look_for_the_rest(scan, receiver, stream, [])
                continue
            steered = [file for file in files if isinstance(file, RdefFile)]
            reader = (
                open_records(stream, steered, origin, first, last)
                if steered
                else open_reader(stream, files, origin)
            )
            if reader is None:
                problem = f"{files[0].path}: has no usable record in the job's bands at {scan.start}"
                self._problems[receiver.name][problem] = None
                continue
            if isinstance(reader, FrameReader):
                self._look_for_the_rest(scan, receiver, stream, reader.passages)
            if receiver.window_s:
                start, stop = (round((offset + time) * reader.rate_hz) for time in receiver.window_s)
                reader = replace(reader, window=(start, stop))
            if receiver.flags_s:
                flags_s = np.array(receiver.flags_s)
                # To the millisecond, so that an ordinary clock does not cost a frame beside each flag.
                clock_s = (receiver.clock(flags_s.ravel()).reshape(-1, 2) + reader.start_s).round(3)
                stamps_s = offset + flags_s - clock_s
                samples = np.rint(stamps_s * reader.rate_hz).astype(int).tolist()
                reader = replace(reader, flagged=tuple(map(tuple, samples)))
            opened.append((stream, reader))
        return opened

    def _look_for_the_rest(
        self, scan: JobScan, receiver: Receiver, stream: Stream, passages: Sequence[Passage]
    ) -> None:
        """Where much of a scan is not found, it may be in a part of any file that is out of order."""
        start = scan.start + -float(scan.delay(receiver)(0.0))
        found_s = sum(own.order.seconds_between(start, start + scan.duration_s) for own in passages)
        if found_s < _MOSTLY * scan.duration_s:
            files = [self._indices[reading] for reading in readings(scan, stream)]
            if paths := [file.path for file in files if isinstance(file, Outline) and not file.hides_nothing]:
                raise DisorderError(*paths)

    def _files_between(
        self, first: Epoch, last: Epoch, scan: JobScan, station: str, stream: Stream
    ) -> list[Recording]:
        problems = self._problems.setdefault(station, {})
        indices = [self._indices[reading] for reading in readings(scan, stream)]
        problems |= {str(error): None for error in indices if isinstance(error, InputError)}
        readable = [index for index in indices if not isinstance(index, InputError)]
        self.recordings.setdefault(station, {}).update({index.path: index for index in readable})
        files = [index for index in readable if index.overlaps(first, last)]
        problems |= {own: None for index in files if isinstance(index, FrameFile) for own in index.problems}
        if readable and not files:
            nearest = min(readable, key=lambda index: min(abs(end - first) for end in index.span()))
            start, end = nearest.span()
            problems[f"{nearest.path}: runs from {start} to {end}, and has nothing at {scan.start}"] = None
        elif not stream.files:
            problems["the job names no recording"] = None
        return files

    def files_to_index(self, job: Job, disorder: DisorderError) -> frozenset[Path]:
        """Those in disorder, and their stations' later ones. A run thus goes back seldom, whatever its files."""
        stations = set()
        paths = set(disorder.paths)
        for scan, readers in zip(job.scans, self.readers, strict=True):
            for receiver, own in zip(scan.receivers, readers, strict=True):
                outlined = {passage.file.path for passage in passages_of([own])}
                if outlined & disorder.paths:
                    stations.add(receiver.name)
                if receiver.name in stations:
                    paths |= outlined
        return frozenset(paths)

    def _report(self, job: Job) -> None:
        """Absent data are an error only where they leave nothing to correlate."""
        present = max(sum(map(bool, readers)) for readers in self.readers)
        problems = [(station, problem) for station, own in self._problems.items() for problem in own]
        if present < stations_needed(job):
            station, problem = problems[0] if problems else ("any station", "no recording is named")
            more = f", and {len(problems) - 1} more like it" if len(problems) > 1 else ""
            raise InputError(f"{problem} (for {station}{more}), which leaves nothing to correlate")
        for station, problem in problems:
            note(f"{station}: {problem}; the rest is correlated without it")


def stations_needed(job: Job) -> int:
    """Two, unless the job is of one station."""
    most = max(sum(bool(receiver.streams) for receiver in scan.receivers) for scan in job.scans)
    return 2 if most >= 2 else 1


def _check_stream(station: str, stream: Stream) -> None:
    check_format(stream.format)
    if len({channel.width_hz for channel in stream.channels}) != 1:
        raise InputError(f"one recording of {station} has channels of different widths; give each its own stream")
