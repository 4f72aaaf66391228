"""Mark4: frames of 20,000 bits on each of 16, 32 or 64 tracks, with a header in place of the first 160.

`baseband` finds and parses the headers. The tracks are taken apart here, so that they may be in any order.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from correlator.job.model import Stream
from correlator.kernels.coding import Coding
from correlator.kernels.frames import FILL
from correlator.recordings.foreign import ForeignFile, ForeignReader, baseband_errors
from correlator.recordings.index import open_recording
from correlator.recordings.matching import listed, recorded_channels
from delaymodel import Epoch
from delaymodel.interface import date_of
from vlbicore.arrays import BoolArray, IntArray
from vlbicore.errors import InputError

_PIECES = 125  # the first piece of a frame is its header
_PIECE_BITS = 160
_TICK_S = 1.25e-3  # every frame starts on a multiple of this
_SEARCH_BYTES = 1 << 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Mark4File(ForeignFile):
    fanout: int
    usual_tracks: IntArray | None  # [turn in the fan-out, channel, sign or magnitude]
    offsets: IntArray
    ticks: IntArray  # after `start`, rising

    @property
    def tracks(self) -> int:
        return self.coding.step_bits * self.fanout

    def check(self, stream: Stream) -> None:
        if stream.fanout not in (None, self.fanout):
            raise InputError(f"the fan-out is {self.fanout}, but the job expects {stream.fanout}")
        super().check(stream)
        if (given := self._assignment(stream.bit_order).shape[1]) < recorded_channels(stream) and stream.bit_order:
            raise InputError(f"the job's bit order has {given} channels; expected {recorded_channels(stream)}")

    def frames(self, rate_hz: float) -> tuple[int, IntArray]:
        samples = _PIECES * self.piece_samples
        return samples, np.rint(self.ticks * _TICK_S * rate_hz / samples).astype(np.int64)

    def _assignment(self, order: tuple[int, ...] | None) -> IntArray:
        """`order` has each channel's sign tracks, in the turns of the fan-out, and then its magnitude tracks."""
        if not order:
            if self.usual_tracks is None:
                raise InputError("has its tracks in no usual order; expected the job to give their bit order")
            return self.usual_tracks
        tracks = np.array(order)
        bits = self.coding.bits
        inside = tracks.min() >= 0 and tracks.max() < self.tracks
        if len(tracks) % (bits * self.fanout) or len(set(tracks)) < len(tracks) or not inside:
            raise InputError(
                f"has {self.tracks} tracks with a fan-out of {self.fanout}, "
                f"but the job's bit order is {listed(order)}"
            )
        return tracks.reshape(-1, bits, self.fanout).transpose(2, 0, 1)

    def pieces(self, reader: ForeignReader, first: int, count: int) -> Iterator[tuple[int, IntArray, BoolArray]]:
        tracks = self._assignment(reader.bit_order)
        ticks = self.ticks + round((self.start - reader.origin) / _TICK_S)
        starts = np.rint(ticks * (_TICK_S * reader.rate_hz / self.piece_samples)).astype(np.int64)
        size = _PIECE_BITS * self.tracks // 8
        with open_recording(self.path) as file:
            for frame in np.flatnonzero((starts + _PIECES > first) & (starts + 1 < first + count)):
                low = max(starts[frame] + 1, first)
                high = min(starts[frame] + _PIECES, first + count)
                file.seek(self.offsets[frame] + (low - starts[frame]) * size)
                data = np.fromfile(file, np.uint8, (high - low) * size)
                if len(data) < (high - low) * size:
                    raise InputError("became shorter while it was being read", self.path)
                bits = np.unpackbits(data, bitorder="little").reshape(-1, self.tracks)[:, tracks]
                codes = np.zeros((len(bits), self.fanout, self.coding.channels), dtype=np.uint8)
                for place in range(self.coding.bits):
                    codes[..., : tracks.shape[1]] |= bits[..., place] << place
                yield int(low), codes, (data.view("<u4").reshape(high - low, -1) == FILL).sum(axis=1) < 2


def index_mark4(path: Path, near: Epoch) -> Mark4File:
    """`near` is any time within four years of the recording."""
    from baseband.mark4.base import Mark4FileReader

    with open_recording(path) as raw, baseband_errors(path, "mark4"):
        file = Mark4FileReader(raw, decade=2000)
        file.determine_ntrack(maximum=_SEARCH_BYTES)
        frame_bytes = 2_500 * file.ntrack
        size = path.stat().st_size
        found = list(_frame_offsets(file, frame_bytes, size))
        # The header of a last frame that is cut short still shows how long a frame lasts.
        stamps = {at: _stamp(file, at, near) for at in [*found, *(last + frame_bytes for last in found[-1:])]}
        times = {at: stamp[0] for at, stamp in stamps.items() if stamp}
        modes = {at: stamp[1] for at in found if (stamp := stamps[at])}
        if not modes:
            raise InputError("holds no valid Mark4 frame", path)
        (fanout, bits), _ = Counter(modes.values()).most_common(1)[0]
        offsets = [at for at, mode in modes.items() if mode == (fanout, bits)]
        if fanout not in (1, 2, 4):
            raise InputError(f"has a fan-out of {fanout}; expected 1, 2 or 4", path)
        file.seek(offsets[0])
        usual = _usual_tracks(file.read_header())
    start = min(map(times.__getitem__, offsets))
    end = max(times.values())
    frame_s = _frame_seconds(times, frame_bytes)
    ticks, firsts = np.unique([round((times[at] - start) / _TICK_S) for at in offsets], return_index=True)
    channels = file.ntrack // (fanout * bits)
    return Mark4File(
        path=path, format="mark4", coding=Coding(bits, channels, sign_first=True), channels=channels,
        piece_samples=_PIECE_BITS * fanout, rate_hz=frame_s and round(_PIECES * _PIECE_BITS * fanout / frame_s),
        start=start, end=end + (frame_s or 0), invalid_frames=len(found) - len(offsets),
        stray_bytes=size - len(found) * frame_bytes, fanout=fanout, usual_tracks=usual,
        offsets=np.array(offsets)[firsts], ticks=ticks,
    )  # fmt: skip


def _stamp(file: Any, offset: int, near: Epoch) -> tuple[Epoch, tuple[int, int]] | None:
    """A header's time, fan-out and bits, if they can be decoded."""
    with suppress(ValueError, AssertionError, EOFError):
        file.seek(offset)
        header = file.read_header()
        return _time(header, near), (header.fanout, header.bps)
    return None


def _frame_seconds(times: dict[int, Epoch], frame_bytes: int) -> float | None:
    """The commonest step in time from a frame to the one beside it, or the shorter of two as common."""
    pairs = ((time, times[at + frame_bytes]) for at, time in times.items() if at + frame_bytes in times)
    steps = Counter(ticks for first, second in pairs if (ticks := round((second - first) / _TICK_S)) > 0)
    return max(sorted(steps), key=steps.__getitem__) * _TICK_S if steps else None


def _frame_offsets(file: Any, frame_bytes: int, size: int) -> Iterator[int]:
    """Of whole frames. One with the next header inside it was cut short, and is left out."""
    from baseband.mark4 import Mark4Header

    def next_header(start: int) -> int:
        for at in range(start, size - frame_bytes + 1, _SEARCH_BYTES):
            file.seek(at)
            if found := file.locate_frames(maximum=_SEARCH_BYTES, check=0):
                return int(found[0])
        return size

    def has_header(at: int) -> bool:
        """`locate_frames` would read the whole frame."""
        file.seek(at)
        header = np.frombuffer(file.read(len(pattern)), np.uint8)
        return at + frame_bytes <= size and len(header) == len(pattern) and not ((header ^ pattern) & mask).any()

    pattern, mask = (
        np.frombuffer(own.tobytes(), np.uint8) for own in Mark4Header.invariant_pattern(ntrack=file.ntrack)
    )
    at = next_header(0)
    while at + frame_bytes <= size:
        end = at + frame_bytes
        sealed = end == size or has_header(end)
        following = end if sealed else next_header(at + _PIECE_BITS * file.ntrack // 8)
        if following >= end:
            yield at
        at = following


def _time(header: Any, near: Epoch) -> Epoch:
    """As most tracks have it. The header gives only the last digit of the year."""
    names = ("unit_year", "day", "hour", "minute", "second", "fraction")
    stamps = Counter(zip(*(header[f"bcd_{name}"].tolist() for name in names), strict=True))
    digit, day, hour, minute, second, milliseconds = (int(f"{bcd:x}") for bcd in stamps.most_common(1)[0][0])
    year = date_of(near.mjd).year
    year += (digit - year + 5) % 10 - 5
    fraction_s = (milliseconds + milliseconds % 5 / 4) / 1000  # 1.25 ms is written as 1, and 2.5 ms as 2
    return Epoch.parse(f"{year}y{day}d{hour}h{minute}m{second}s") + fraction_s


def _usual_tracks(header: Any) -> IntArray | None:
    """The order in which baseband decodes this mode, found by setting one track at a time."""
    from baseband.mark4 import Mark4Payload

    with suppress(KeyError, ValueError):
        words = np.zeros(header.payload_nbytes // header.stream_dtype.itemsize, header.stream_dtype)
        words[: header.ntrack] = [1 << track for track in range(header.ntrack)]
        values = Mark4Payload(words, header)[: header.ntrack * header.fanout]
        values = values.reshape(header.ntrack, header.fanout, -1)
        return np.stack([np.argmax(values == level, axis=0) for level in (1, -1)], axis=-1)
    with suppress(ValueError):
        return np.array(header.track_assignment)
    return None
