"""A reader for a stream's VDIF or Mark5B files, once they are seen to be what the job says."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from correlator.job.model import Stream
from correlator.kernels.coding import Coding
from correlator.kernels.frames import THREAD_IDS
from correlator.recordings import mark5b
from correlator.recordings.disorder import DisorderError
from correlator.recordings.index import FileIndex, FrameFile
from correlator.recordings.order import order_of
from correlator.recordings.outline import Outline
from correlator.recordings.passage import Passage
from correlator.recordings.reader import FrameReader
from delaymodel import Epoch
from vlbicore.console import note_once
from vlbicore.errors import InputError, located

MAX_CHANNELS = 1024  # in one thread

Places = tuple[tuple[int, int] | None, ...]


def open_frames(stream: Stream, files: Sequence[FrameFile], origin: Epoch) -> FrameReader:
    """Threads and frame rates are refused only on the word of whole indices, which `DisorderError` asks for."""
    first = files[0]
    for file in files:
        with located(file.path):
            coding = file.coding or _mark5b_coding(stream, first)
            check_against_job(stream, file.format, coding, file.framing.frame_bytes)
            check_alike(_description(file), _description(first), first.path)
    try:
        return _open_checked(stream, files, coding, origin)
    except InputError:
        if outlined := [file.path for file in files if isinstance(file, Outline)]:
            raise DisorderError(*outlined) from None
        raise


def _open_checked(stream: Stream, files: Sequence[FrameFile], coding: Coding, origin: Epoch) -> FrameReader:
    first = files[0]
    with located(first.path):
        rate_hz = sample_rate(stream, coding.is_complex)
        payload_bits = 8 * (first.framing.frame_bytes - first.framing.header_bytes)
        if payload_bits % coding.step_bits or rate_hz * coding.step_bits % payload_bits:
            raise InputError(
                f"the job's {rate_hz:,} samples a second give {rate_hz * coding.step_bits / payload_bits:.10g} "
                f"of its {payload_bits // 8}-byte payloads; expected a whole number, so check the bands' width"
            )
        frame_samples = payload_bits // coding.step_bits
        frames = sum((Counter(file.threads) for file in files), Counter[int]())
        threads, places = layout(stream, coding.channels, frames, first.path)
    for file in files:
        _check_frame_rate(file, rate_hz // frame_samples, stream, coding)
    rows = np.full(THREAD_IDS, -1)
    rows[threads] = np.arange(len(threads))
    order = stream.bit_order
    tables = None
    if order and first.format == "mark5b" and order != tuple(range(len(order))):
        tables = mark5b.bit_tables(order, coding.step_bits)
    indices = [file for file in files if isinstance(file, FileIndex)]
    passages = [Passage(order_of(file, rate_hz // frame_samples)) for file in files if isinstance(file, Outline)]
    return FrameReader(
        coding,
        rate_hz,
        frame_samples,
        origin,
        places,
        files=indices,
        passages=passages,
        rows=rows,
        bit_tables=tables,
    )


def sample_rate(stream: Stream, is_complex: bool) -> int:
    rate_hz = stream.channels[0].width_hz * (1 if is_complex else 2)
    if abs(rate_hz - round(rate_hz)) > 1e-3 or not 1 <= rate_hz < 1e12:
        raise InputError(f"the bands give {rate_hz} samples a second; expected a whole number below 1e12")
    return round(rate_hz)


def check_against_job(stream: Stream, format: str, coding: Coding, frame_bytes: int | None) -> None:
    comparisons = {
        "the format": (format, stream.format),
        "the frame size in bytes": (frame_bytes, frame_bytes and stream.frame_bytes),
        "the number of bits": (coding.bits, stream.bits),
        "the sampling": ("complex" if coding.is_complex else "real", stream.sampling and stream.sampling[:7]),
    }
    for what, (found, expected) in comparisons.items():
        if expected not in (None, found):
            raise InputError(f"{what} is {found}, but the job expects {expected}")
    check_coding(coding)


def check_coding(coding: Coding) -> None:
    if coding.bits not in (1, 2, 4, 8, 16):
        raise InputError(f"has samples of {coding.bits} bits; expected 1, 2, 4, 8 or 16")
    if coding.channels > MAX_CHANNELS:
        raise InputError(f"has {coding.channels:,} channels in a thread; the limit is {MAX_CHANNELS:,}")


def check_alike(found: str, expected: str, other: Path) -> None:
    if found != expected:
        raise InputError(f"has {found}, but {other} has {expected}; give unlike files a stream each")


def _description(file: FrameFile) -> str:
    header = file.framing.header_bytes
    coding = f" of {file.coding}" if file.coding else ""
    return f"{file.format} frames of {header} + {file.framing.frame_bytes - header} bytes{coding}"


def _mark5b_coding(stream: Stream, file: FrameFile) -> Coding:
    """The headers say nothing of it, but where the job picks channels the frame rate shows how many there are."""
    bits = stream.bits or 2
    if bits not in (1, 2):
        raise InputError(f"is Mark5B, which has 1 or 2 bits, but the job expects {bits}")
    streams = bits * recorded_channels(stream)
    if order := stream.bit_order:
        if len(order) < streams or len(order) % bits or len(set(order)) < len(order) or min(order) < 0:
            raise InputError(f"the job's bit order is {listed(order)}; expected {streams} different bit-streams")
        streams = max(order) + 1
    streams = 1 << (streams - 1).bit_length()
    if streams > 32:
        raise InputError(f"is Mark5B, which has at most 32 bit-streams, but the job expects {streams}")
    if (stream.slots or order) and (per_second := frame_rate(file)):
        recorded = 80_000 * per_second / sample_rate(stream, False)
        if recorded > streams and recorded in (2, 4, 8, 16, 32):
            streams = int(recorded)
    return Coding(bits, streams // bits, sign_first=True)


def recorded_channels(stream: Stream) -> int:
    """At least."""
    return 1 + max(stream.slots) if stream.slots else len(stream.channels)


def listed(numbers: Sequence[int], most: int = 32) -> str:
    return ", ".join(map(str, numbers[:most])) + (", ..." if len(numbers) > most else "")


def layout(stream: Stream, each: int, frames: Mapping[int, int], path: Path) -> tuple[list[int], Places]:
    """The thread ids to read, and each channel's row among them and place in the row.

    A thread has `each` channels, and `frames` says how many frames each has.
    """
    wanted = len(stream.channels)
    order = list(stream.threads or _thread_order(stream, -(-recorded_channels(stream) // each), frames))
    slots = stream.slots or tuple(range(wanted))
    picked = stream.slots or stream.bit_order or (len(order) == 1 and each // 2 < wanted < each)  # or padded
    if max(slots) >= len(order) * each or not (picked or len(order) * each == wanted):
        raise InputError(
            f"has {len(order) * each} channels ({each} in each of the threads {listed(order)}), but "
            f"the job expects {max(slots) + 1}; list which are the job's bands under 'channels'"
        )
    used = list(dict.fromkeys(order[slot // each] for slot in slots))
    threads = [thread for thread in used if thread in frames]
    if not threads:
        raise InputError(f"has the threads {listed(sorted(frames))}, but the job expects {listed(used)}")
    if absent := [thread for thread in used if thread not in frames]:
        guess = "" if stream.threads else f"; if its threads are not {listed(order)}, list them under 'threads'"
        note_once(f"{path}: has no frames of thread {listed(absent)}, so those bands have no data{guess}")
    rows = {thread: row for row, thread in enumerate(threads)}
    return threads, tuple((rows[order[s // each]], s % each) if order[s // each] in rows else None for s in slots)


def _thread_order(stream: Stream, needed: int, frames: Mapping[int, int]) -> list[int]:
    """Where the job lists no threads. One with next to no frames is a damaged header, unless it is needed."""
    most = max(frames.values())
    present = sorted(thread for thread, count in frames.items() if count >= max(most / 50, min(3, most / 2)))
    if len(present) >= needed:
        return present
    if present[-1] < needed and not stream.slots:
        return list(range(needed))  # some stopped early, or never began
    return sorted(frames) if len(frames) == needed else present


def frame_rate(file: FrameFile) -> int | None:
    """What most seconds hold, or else what the headers state."""
    if file.format == "mark5b" and file.stated_per_second:
        return file.stated_per_second
    for last, seconds in file.last_frames.most_common(1):
        if seconds > file.last_frames.total() / 2 and last >= file.high_frame:
            return last + 1
    return file.stated_per_second


def _check_frame_rate(file: FrameFile, expected: int, stream: Stream, coding: Coding) -> None:
    """The rate comes from the job. The headers can only contradict it, and lost frames must not seem to."""
    found = frame_rate(file) or expected
    stated = file.stated_per_second
    seconds = file.last_frames[found - 1]
    sure = (found == stated and file.format == "mark5b") or (seconds > 0 and found == stated)
    faster = found > expected and (seconds > 1 or (seconds > 0 and found > expected + 1))
    slower = (
        1 < found < 0.9 * expected and stated != expected and (seconds > 2 or (seconds and expected % found == 0))
    )
    if file.high_frame >= expected or (found != expected and (sure or faster or slower)):
        rate = found if found > file.high_frame else f"more than {file.high_frame}"
        raise InputError(
            f"has {rate} frames a second, but the job expects {expected}, from {coding} "
            f"that are {stream.channels[0].width_hz / 1e6:g} MHz wide",
            file.path,
        )
