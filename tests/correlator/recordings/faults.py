"""Long recordings with random faults, read from their outlines and from their whole indices."""

import struct
from dataclasses import dataclass

import numpy as np

from correlator.recordings.archive import Reading, index_reading, open_reader, take_damage
from correlator.recordings.damage import count_met
from correlator.recordings.disorder import DisorderError
from correlator.recordings.outline import Outline
from tests.correlator.recordings.support import (
    FILL,
    START,
    START_SECONDS,
    flipped,
    mark5b_frame,
    stream_of,
    vdif_frame,
    write,
)
from vlbicore.errors import InputError
from vlbicore.scratch import Scratch


@dataclass
class Reel:
    """One channel in each thread. `times` count frames from START."""

    format: str
    threads: int
    times: range | list[int]
    per_second: int = 200
    size: int = 200

    def __post_init__(self):
        self.size = 10_000 if self.format == "mark5b" else self.size
        self.width_hz = 2.0 * self.size * self.per_second

    def frames(self, seed=0):
        noise = np.random.default_rng(seed).bytes(len(self.times) * self.threads * 4 + self.size)
        frames = []
        for time in self.times:
            second, number = divmod(time, self.per_second)
            for thread in range(self.threads):
                payload = noise[4 * len(frames) : 4 * len(frames) + self.size]
                if self.format == "vdif":
                    frames.append(vdif_frame(START_SECONDS + second, number, payload, thread))
                else:
                    frames.append(
                        mark5b_frame(57407, START_SECONDS % 86_400 + second, number, payload, self.per_second)
                    )
        return frames

    def invalid(self, frame):
        return flipped(frame, 0, 1 << 31) if self.format == "vdif" else flipped(frame, 1, 1 << 15)


def _length(rng, most):
    return int(most ** rng.random())


def _each(change, most=1):
    """A fault that changes each of a run of frames."""

    def fault(reel, frames, at, rng):
        run = slice(at, at + _length(rng, most))
        frames[run] = [change(reel, own, rng) if len(own) >= reel.size else own for own in frames[run]]

    return fault


def _lose(most):
    def fault(reel, frames, at, rng):
        del frames[at : at + _length(rng, most)]

    return fault


def _move(farthest, most=1, keep=False, changed=False):
    def fault(reel, frames, at, rng):
        run = slice(at, at + _length(rng, most))
        moved = [
            own[:-9] + bytes([own[-9] ^ 1]) + own[-8:] if changed and len(own) > 40 else own for own in frames[run]
        ]
        if not keep:
            del frames[run]
        to = max(at + int(rng.choice([-1, 1])) * _length(rng, farthest), 0)
        frames[to:to] = moved

    return fault


def _swap(farthest):
    def fault(reel, frames, at, rng):
        other = min(at + _length(rng, farthest), len(frames) - 1)
        frames[at], frames[other] = frames[other], frames[at]

    return fault


def _restamp(reel, frames, at, rng):
    mask = 1 << int(rng.integers(3))
    _each(lambda reel, frame, rng: flipped(frame, 0 if reel.format == "vdif" else 2, mask), 400)(
        reel, frames, at, rng
    )


def _cut_bytes(reel, frames, at, rng):
    data = b"".join(frames[at : at + 6])
    start, end = sorted(rng.integers(len(data) + 1, size=2))
    frames[at : at + 6] = [data[:start] + (bytes(end - start) if rng.random() < 0.5 else b"") + data[end:]]


def _stop_a_thread(reel, frames, at, rng):
    thread = struct.pack("<H", int(rng.integers(reel.threads)) | 1 << 10)
    part = slice(at, None) if rng.random() < 0.5 else slice(at)
    if reel.threads > 1:
        frames[part] = [own for own in frames[part] if own[14:16] != thread]


# Faults that never need a whole index, if they are few.
MILD = {
    "lost": _lose(1),
    "lost run": _lose(500),
    "invalid": _each(lambda reel, frame, rng: reel.invalid(frame), 3),
    "invalid run": _each(lambda reel, frame, rng: reel.invalid(frame), 500),
    "fill": _each(lambda reel, frame, rng: FILL * (len(frame) // 4), 500),
    "part fill": _each(lambda reel, frame, rng: frame[:100] + FILL * 5 + frame[120:]),
    "nonsense": _each(lambda reel, frame, rng: rng.bytes(len(frame)), 20),
    "late": _move(30, 3),
    "repeat": _move(20, 10, keep=True),
    "swap": _swap(30),
    "junk": _each(lambda reel, frame, rng: frame + rng.bytes(_length(rng, 3 * len(frame)))),
    "torn": _each(lambda reel, frame, rng: frame[: int(rng.integers(16, len(frame)))]),
    "bytes cut": _cut_bytes,
    "flipped bit": _each(
        lambda reel, frame, rng: flipped(frame, int(rng.integers(4)), 1 << int(rng.integers(32)))
    ),
}
HARSH = {
    "zeros": _each(lambda reel, frame, rng: bytes(len(frame)), 500),
    "long junk": _each(lambda reel, frame, rng: frame + rng.bytes(_length(rng, 300 * len(frame)))),
    "moved": _move(3000),
    "moved run": _move(3000, 600),
    "far repeat": _move(3000, 300, keep=True),
    "rival": _move(3000, keep=True, changed=True),
    "rival run": _move(300, 300, keep=True, changed=True),
    "far swap": _swap(3000),
    "wrong seconds": _restamp,
    "thread stops": _stop_a_thread,
}


def rearranged(reel, frames, way, rng):
    """The whole file in another order."""
    places = np.arange(len(frames), dtype=float)
    if way == "shuffled":
        places += rng.uniform(0, _length(rng, 200), len(frames))
    elif way == "lagging":
        places += np.resize(rng.integers(0, _length(rng, 400), reel.threads) * reel.threads, len(frames))
    elif way == "other turns":
        places = places // reel.threads + np.resize(rng.random(reel.threads), len(frames))
    elif way == "any turns":
        places = places // reel.threads + rng.random(len(frames))
    elif way == "bursts":
        places = places // (reel.threads * _length(rng, 2000)) + places % reel.threads / reel.threads
    elif way == "lossy":
        return [
            own
            for own, kept in zip(frames, rng.random(len(frames)) > 0.3 ** rng.uniform(1, 5), strict=True)
            if kept
        ]
    return [frames[place] for place in np.argsort(places, kind="stable")]


WAYS = ["shuffled", "lagging", "other turns", "any turns", "bursts", "lossy"]


def damaged(reel, frames, kinds, rng):
    for kind in kinds:
        (MILD | HARSH)[kind](reel, frames, int(rng.integers(len(frames))), rng)
    return frames


@dataclass
class Outcome:
    """What came of reading a stream."""

    valid: np.ndarray
    payloads: np.ndarray  # [row, frame, byte], zero where not valid
    places: tuple
    damage: tuple[int, int]
    outlined: bool


def read_stream(reel, groups, spans, whole):
    """`groups` has the files of each recording, and `spans` the first frame and the end of each read."""
    stream = stream_of([path for group in groups for path in group], reel.threads, reel.width_hz)
    files = [index_reading((Reading(group[0], None, None, tuple(group[1:]), whole), START)) for group in groups]
    for file in files:
        if isinstance(file, Exception):
            raise file
    try:
        reader = open_reader(stream, files, START)
        scratch = Scratch()
        valid = []
        payloads = []
        for first, end in spans:
            packed = reader.read(first * reader.frame_samples, end * reader.frame_samples, scratch)
            own = packed.payloads[:, : (end - first) * reel.size].reshape(len(packed.valid), -1, reel.size)
            valid.append(packed.valid)
            payloads.append(own * packed.valid[..., None])
    except DisorderError:
        assert not whole
        return read_stream(reel, groups, spans, whole=True)
    met = count_met({"": {file.path: file for file in files}}, [take_damage([[(stream, reader)]])]).get("", {})
    counts = [*((file.invalid_frames, file.stray_bytes) for file in files), *(own[:2] for own in met.values())]
    return Outcome(
        np.concatenate(valid, axis=1),
        np.concatenate(payloads, axis=1),
        reader.places,
        tuple(np.sum(counts, axis=0).tolist()),
        any(isinstance(file, Outline) for file in files),
    )


def chunks(first, end, step, rng):
    """Most share a frame with the next, as the correlator's do. They come in any order."""
    spans = [(start, start + step + int(rng.random() < 0.8)) for start in range(first, end, step)]
    return [spans[place] for place in rng.permutation(len(spans))]


def trial(folder, seed, frames=3000):
    """A random recording with random faults, in one to three files: what was done, and both ways of reading it."""
    rng = np.random.default_rng(seed)
    format, threads = [("vdif", 1), ("vdif", 1), ("vdif", 2), ("vdif", 4), ("vdif", 8), ("mark5b", 1)][seed % 6]
    count = frames // threads // (1 if format == "vdif" else 4)
    first = int(rng.integers(-200, 200))
    times = np.arange(first, first + count)
    for _ in range(rng.integers(3)):  # gaps between scans
        times[rng.integers(count) :] += _length(rng, 1000)
    reel = Reel(format, threads, times.tolist(), per_second=int(rng.choice([50, 200, 800])))
    way = rng.choice(WAYS) if rng.random() < 0.3 else None
    kinds = [*rng.choice(list(MILD), _length(rng, 20)), *rng.choice(list(HARSH), int(rng.random() < 0.4))]
    data = damaged(reel, rearranged(reel, reel.frames(seed), way, rng), kinds, rng)
    cuts = [0, *sorted(rng.integers(len(data), size=rng.choice(3, p=[0.7, 0.2, 0.1]))), len(data)]
    overlap = int(rng.choice([0, 40]))
    paths = [write(folder / f"{i}", data[cuts[i] : cuts[i + 1] + overlap]) for i in range(len(cuts) - 1)]
    spans = chunks(first - 20, int(times[-1]) + 20, int(rng.integers(count // 30, count // 4)), rng)
    story = f"seed {seed}: {format}, {threads} threads, {len(paths)} files, {way}, {', '.join(kinds)}"
    outcomes = []
    for whole in (False, True):
        try:
            outcomes.append(read_stream(reel, [[path] for path in paths], spans, whole))
        except InputError as error:
            outcomes.append(str(error))
    return story, *outcomes
