"""What can be learnt of a recording without a job."""

import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from correlator import rdef
from correlator.kernels.coding import Coding
from correlator.kernels.frames import FRAME_MASK, THREAD_IDS
from correlator.recordings.archive import Indexed, check_format, index_recording
from correlator.recordings.coverage import Coverage, frame_coverage, merged
from correlator.recordings.foreign import ForeignFile, ForeignReader
from correlator.recordings.index import HIGHEST, TRUST, TRUSTED, FileIndex, open_recording
from correlator.recordings.mark6 import find_parts, is_scattered
from correlator.recordings.matching import check_coding, frame_rate
from correlator.recordings.reader import FrameReader
from correlator.recordings.records import choose_records, read_records
from correlator.recordings.spectrum import ChannelLook, look_at_thread
from delaymodel import Epoch
from delaymodel.interface import mjd_of
from vlbicore.console import note
from vlbicore.errors import InputError, located

_YEAR_DAYS = 365
_MARK5B_CHANNELS = 8
_VISIBILITY_SIGNATURES = {
    b"\x89HDF\r\n\x1a\n": "an HDF5 file, such as the correlator writes",
    b"SIMPLE  =": "a FITS file",
    b"\x00\xff\x00\xff\x01\x00\x00\x00": "DiFX's SWIN output",
    b"00001": "a Mark4 correlator file",
}
_SIGNATURE_BYTES = max(map(len, _VISIBILITY_SIGNATURES))


@dataclass(frozen=True)
class Hints:
    """What the user says of the file."""

    format: str | None = None
    width_mhz: float | None = None
    channels: int | None = None
    bits: int | None = None
    date: str | None = None

    def rate_hz(self, is_complex: bool) -> float | None:
        return self.width_mhz and self.width_mhz * (1e6 if is_complex else 2e6)


@dataclass(frozen=True, eq=False)
class Inspection:
    file: Indexed
    coding: Coding
    rate_hz: float | None  # None where neither the file nor the user gives it
    frame_samples: int
    origin: Epoch  # of the frames in `coverage`
    coverage: Coverage
    channels: list[ChannelLook]
    records: rdef.Records | None = None  # of RDEF: those that are described, in time order


def inspect_recording(path: Path, hints: Hints) -> Inspection:
    check_format(hints.format)
    if hints.width_mhz is not None and not 1e-6 <= hints.width_mhz < 1e5:
        raise InputError(f"--width is {hints.width_mhz:g}; expected a channel's width in MHz, such as 16")
    file = _index(find_parts(path), hints)
    with located(path):
        if hints.format not in (None, file.format):
            raise InputError(f"the format is {file.format}, but --format says {hints.format}")
        if file.format != "mark5b" and (hints.channels, hints.bits) != (None, None):
            raise InputError(
                f"is {file.format}, whose headers give the channels and bits; leave those options out"
            )
        if isinstance(file, FileIndex):
            inspection = _inspect_frames(file, hints)
            for problem in file.problems:
                note(problem)
        elif isinstance(file, rdef.RdefFile):
            inspection = _inspect_records(file, hints)
        else:
            inspection = _inspect_foreign(file, hints)
    if file.format in ("mark5b", "mark4") and not hints.date:
        note("the headers hold only part of the date, so a recent one is shown; set it with --date")
    return inspection


def _index(parts: tuple[Path, ...], hints: Hints) -> Indexed:
    path = parts[0]

    def index(format: str | None) -> Indexed:
        days_back = 5 * _YEAR_DAYS - 1 if format == "mark4" else 498  # half the period of the headers' date
        near = Epoch.parse(hints.date) if hints.date else Epoch(mjd_of(*time.gmtime()[:3]) - days_back)
        return index_recording(path, format, near, parts=parts)

    with open_recording(path) as file:
        _refuse_visibilities(file.read(_SIGNATURE_BYTES), path)
    if hints.date:
        Epoch.parse(hints.date)
    if is_scattered(path):
        return index(None)
    if not hints.format and rdef.looks_like_rdef(path, thoroughly=True):
        return index("rdef")
    try:
        return index(hints.format)
    except InputError:
        if hints.format:
            raise
    if not find_spec("baseband"):
        raise InputError("holds no valid VDIF or Mark5B frame; other formats need the 'baseband' extra", path)
    try:
        return index("mark4")
    except InputError:
        raise InputError(
            "holds no valid VDIF, Mark5B or Mark4 frame; name any other with --format", path
        ) from None


def _refuse_visibilities(start: bytes, path: Path) -> None:
    """Their runs of zeros can pass for VDIF headers."""
    for signature, kind in _VISIBILITY_SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(
                f"is {kind}; expected a station's recording. Visibilities are read by 'python -m fringefit'", path
            )


def _inspect_frames(index: FileIndex, hints: Hints) -> Inspection:
    payload_bits = 8 * (index.framing.frame_bytes - index.framing.header_bytes)
    per_second = frame_rate(index)
    check_coding(coding := index.coding or _mark5b_coding(hints, per_second))
    frame_samples, left = divmod(payload_bits, coding.step_bits)
    if left:
        raise InputError(f"has payloads of {payload_bits // 8} bytes; expected whole samples of {coding}")
    if rate_hz := hints.rate_hz(coding.is_complex):
        given = rate_hz / frame_samples
        if abs(given - round(given)) > 1e-6 or not index.high_frame < round(given) <= FRAME_MASK + 1:
            raise InputError(
                f"--width gives {given:.10g} frames a second; expected a whole number above {index.high_frame}"
            )
        if per_second not in (None, round(given)):
            note(f"--width gives {round(given)} frames a second, but the headers suggest {per_second}")
        per_second = round(given)
    trusted = index.stretches[index.stretches[:, TRUST] == TRUSTED]
    counted = per_second or int((trusted[:, HIGHEST] & FRAME_MASK).max(initial=index.high_frame)) + 1
    coverage = frame_coverage(index, counted)
    origin = index.span()[0]
    if not coverage.runs:
        raise InputError(f"has no frame with a number below its {counted} frames a second")
    looks = []
    for thread, runs in coverage.runs.items():
        rows = np.where(np.arange(THREAD_IDS) == thread, 0, -1)
        reader = FrameReader(
            coding, counted * frame_samples, frame_samples, origin, ((0, 0),), files=[index], rows=rows
        )
        looks += look_at_thread(reader, thread, runs * frame_samples, coding.channels, 1 / len(coverage.runs))
    return Inspection(
        index, coding, per_second and per_second * frame_samples, frame_samples, origin, coverage, looks
    )


def _mark5b_coding(hints: Hints, per_second: int | None) -> Coding:
    bits = 2 if hints.bits is None else hints.bits
    channels = hints.channels
    if bits not in (1, 2):
        raise InputError(f"--bits is {bits}; expected 1 or 2")
    if channels is None and per_second and (rate_hz := hints.rate_hz(False)):
        channels = round(80_000 * per_second / (rate_hz * bits))
    if channels is None:
        note(f"Mark5B headers do not give the channels, so {_MARK5B_CHANNELS} are assumed; set --channels")
        channels = _MARK5B_CHANNELS
    if channels * bits not in (1, 2, 4, 8, 16, 32):
        raise InputError(f"{channels} channels give {channels * bits} bit-streams; expected 1, 2, 4, 8, 16 or 32")
    return Coding(bits, channels, sign_first=True)


def _inspect_records(file: rdef.RdefFile, hints: Hints) -> Inspection:
    tunings = rdef.by_tuning(file.records)
    tuning, records = max(tunings.items(), key=lambda item: len(item[1]))
    if len(tunings) > 1:
        note(f"the file joins {len(tunings)} unlike channels; the one with the most records is described")
    if (rate_hz := hints.rate_hz(True)) and round(rate_hz) != tuning.rate_hz:
        raise InputError(f"is {tuning.rate_hz / 1e6:g} MHz wide, but --width says {hints.width_mhz:g}")
    if not (copies := choose_records([(file.path, records)], tuning)):
        raise InputError("has no record that another of the same second does not contradict")
    chosen = np.concatenate([copy.record for copy in copies])
    origin = rdef.ORIGIN + int(chosen["second"][0])
    seconds = chosen["second"] - chosen["second"][0]
    coverage = Coverage(
        {0: merged(np.c_[seconds, seconds + 1])},
        repeated=len(records) - len(np.unique(records["second"])),
        out_of_order=int((np.diff(records["second"]) < 0).sum()),
    )
    looks = look_at_thread(read_records(copies, tuning, origin), 0, coverage.runs[0] * tuning.rate_hz, 1, 1)
    return Inspection(file, tuning.coding, tuning.rate_hz, tuning.rate_hz, origin, coverage, looks, chosen)


def _inspect_foreign(file: ForeignFile, hints: Hints) -> Inspection:
    check_coding(file.coding)
    if not (rate_hz := file.rate_hz or hints.rate_hz(file.coding.is_complex)):
        raise InputError("is too short to show its sample rate; give a channel's width with --width")
    frame_samples, frames = file.frames(rate_hz)
    coverage = Coverage({0: merged(np.c_[frames, frames + 1])})
    reader = ForeignReader(file.coding, round(rate_hz), file.piece_samples, file.start, ((0, 0),), files=[file])
    looks = look_at_thread(reader, 0, coverage.runs[0] * frame_samples, file.channels, 1)
    return Inspection(file, file.coding, rate_hz, frame_samples, file.start, coverage, looks)
