"""When each of a job's files runs, for work that goes scan by scan. No file is outlined or indexed twice."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from correlator.job.model import Job, JobScan, Receiver, Stream
from correlator.recordings.archive import Reading, check_format, index_reading, readings
from delaymodel import Epoch
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError
from vlbicore.output import safe_output
from vlbicore.parallel import ordered_map

Map = Callable[..., Iterable[Any]]
_ORIGIN = Epoch(51_544)  # that spans are counted from, in seconds


class Inventory:
    """`memory` is a file that keeps the spans from run to run. `elsewhere` is a `map` on other machines."""

    def __init__(self, job: Job, threads: int, elsewhere: Map | None = None, memory: Path | None = None) -> None:
        self._threads = threads
        self._elsewhere = elsewhere
        self._indices: dict[Reading, Any] = {}
        self.problems: dict[str, dict[str, None]] = {}  # by station: why files cannot be read

        # Scans of one job often share a stream's list of files, and so share its row of spans.
        streams: dict[int, tuple[JobScan, Receiver, Stream]] = {}
        for scan in job.scans:
            for receiver in scan.receivers:
                for stream in receiver.streams:
                    check_format(stream.format)
                    streams.setdefault(id(stream.files), (scan, receiver, stream))
        nears = {own: scan.start for scan, _, stream in streams.values() for own in readings(scan, stream)}
        spans = self._find_spans(nears, memory)
        self._spans = {path: span for reading, span in spans.items() for path in reading.files}
        self._rows: dict[tuple[Path, ...], FloatArray] = {}
        for _, receiver, stream in streams.values():
            for path in stream.files:
                if isinstance(problem := self._spans[path], str):
                    self.problems.setdefault(receiver.name, {})[problem] = None

    def index(self, function: Callable[[Any], Any], items: Iterable[tuple[Reading, Epoch]]) -> list[Any]:
        """A `map` for `Archive`, which remembers its results."""
        items = list(items)
        new = [item for item in items if item[0] not in self._indices]
        found = self._elsewhere(function, new) if self._elsewhere else ordered_map(function, new, self._threads)
        for item, index in zip(new, found, strict=True):
            is_retried = self._elsewhere and isinstance(index, InputError)
            self._indices[item[0]] = function(item) if is_retried else index
        return [self._indices[reading] for reading, _ in items]

    def _find_spans(self, nears: dict[Reading, Epoch], memory: Path | None) -> dict[Reading, list[float] | str]:
        """The first and the last second of each file, or why it has none."""
        remembered = _recall(memory)
        keys = {reading: _memory_key(reading) for reading in nears}
        new = [(reading, near) for reading, near in nears.items() if keys[reading] not in remembered]
        spans = {reading: remembered[key] for reading, key in keys.items() if key in remembered}
        for (reading, _), index in zip(new, self.index(index_reading, new), strict=True):
            spans[reading] = str(index) if isinstance(index, InputError) else [e - _ORIGIN for e in index.span()]
        if memory and new:
            kept = {keys[reading]: span for reading, span in spans.items() if not isinstance(span, str)}
            with safe_output(memory, overwrite=True) as partial:
                partial.write_text(json.dumps(kept), encoding="utf-8")
        return spans

    def _row(self, files: tuple[Path, ...]) -> FloatArray:
        """[file, 2]. NaN for one that cannot be read."""
        if files not in self._rows:
            spans = [self._spans[path] for path in files]
            self._rows[files] = np.array([[np.nan] * 2 if isinstance(s, str) else s for s in spans]).reshape(-1, 2)
        return self._rows[files]

    def spans_s(self, scan: JobScan, stream: Stream) -> FloatArray:
        """[file, 2]: the whole seconds around each file's time stamps, after the scan's start."""
        return self._row(stream.files) - (scan.start - _ORIGIN)

    def narrowed(self, scan: JobScan, margin_s: float = 0.0) -> JobScan:
        """With only the files that run during the scan. A stream that has none is left out."""
        receivers = []
        ends_s = np.array([0, scan.duration_s])
        for receiver in scan.receivers:
            first_s, last_s = ends_s - scan.delay(receiver)(ends_s) + [-margin_s, margin_s]
            streams = []
            for stream in receiver.streams:
                starts_s, stops_s = self.spans_s(scan, stream).T
                if (places := np.flatnonzero((starts_s <= last_s) & (stops_s >= first_s))).size:
                    streams.append(replace(stream, files=tuple(stream.files[place] for place in places)))
            receivers.append(replace(receiver, streams=tuple(streams)))
        return replace(scan, receivers=tuple(receivers))


def file_stamp(path: Path) -> str:
    """A recording is known by its name, its size and its time of change."""
    stat = path.stat() if path.is_file() else None
    return repr((str(path.resolve()), stat and stat.st_size, stat and stat.st_mtime_ns))


def _memory_key(reading: Reading) -> str:
    return "".join(map(file_stamp, reading.files)) + repr((reading.format, reading.ignored_leap_seconds))


def _recall(memory: Path | None) -> dict[str, Any]:
    """A damaged memory costs only time."""
    try:
        spans = json.loads(memory.read_bytes()) if memory else {}
        return {key: [float(first), float(last)] for key, (first, last) in spans.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
