"""Recordings written from the specifications, and ways to read them back. Nothing here uses our own writers."""

import datetime
import struct
from dataclasses import dataclass, replace

import numpy as np
from astropy import units
from astropy.time import Time
from astropy.utils import iers

from correlator import correlate, load_job, read_visibilities
from correlator.job.model import Channel, Stream
from correlator.recordings.archive import index_recording, open_reader
from delaymodel.time import Epoch
from vlbicore.scratch import Scratch

START = Epoch.parse("2016-01-20T17:10:30")
START_SECONDS = 19 * 86_400 + 17 * 3_600 + 10 * 60 + 30  # since VDIF's epoch 32, which is 2016-01-01
FILL = struct.pack("<I", 0x11223344)


def vdif_frame(second, number, payload, thread=0, epoch=32, bits=2, channels=1, is_complex=False, extended=()):
    words = [
        second,
        epoch << 24 | number,
        (channels.bit_length() - 1) << 24 | (len(payload) + 32) // 8,
        is_complex << 31 | (bits - 1) << 26 | thread << 16 | 0x4F6E,
    ]
    return struct.pack("<8I", *words, *(extended or (0, 0, 0, 0))) + bytes(payload)


def mark5b_frame(mjd, second, number, payload, per_second):
    stamp, fraction = int(f"{mjd % 1000:03}{second:05}", 16), int(f"{number * 10_000 // per_second:04}", 16)
    return struct.pack("<4I", 0xABADDEED, number, stamp, fraction << 16) + bytes(payload)


def mjd(text):
    return (datetime.date.fromisoformat(text) - datetime.date(1858, 11, 17)).days


def with_word(frame, index, word):
    return frame[: 4 * index] + struct.pack("<I", word) + frame[4 * index + 4 :]


def flipped(frame, index, mask):
    return with_word(frame, index, struct.unpack_from("<I", frame, 4 * index)[0] ^ mask)


def stream_of(paths, count, width_hz, **fields):
    channels = tuple(Channel(8.4e9 + i * width_hz, width_hz) for i in range(count))
    return Stream(tuple(paths), channels, **fields)


def reader_of(stream, origin=START):
    files = [index_recording(path, stream.format, origin, stream.counts_leap_seconds) for path in stream.files]
    return open_reader(stream, files, origin)


def voltages(reader, first, count):
    """[sample, channel], zero where there are no data."""
    packed = reader.read(first, first + count, Scratch())
    size = packed.valid.shape[1] * reader.payload_bytes
    threads = [
        reader.coding.decode(payload[:size]) * np.repeat(valid, reader.frame_samples)[:, None]
        for payload, valid in zip(packed.payloads, packed.valid, strict=True)
    ]
    samples = np.stack([threads[row][:, place] for row, place in reader.places], axis=1)
    return samples[first - packed.first_sample :][:count]


@dataclass
class Tape:
    """Random 2-bit payloads of one channel in each thread. It starts `first` frames after START."""

    format: str
    threads: int = 1
    count: int = 60
    first: int = -10
    per_second: int = 25
    seed: int = 0

    def __post_init__(self):
        self.size = 10_000 if self.format == "mark5b" else 1_000
        self.header = 16 if self.format == "mark5b" else 32
        self.width_hz = 2.0 * self.size * self.per_second
        self.payloads = np.random.default_rng(self.seed).integers(
            0, 256, (self.count, self.threads, self.size), "u1"
        )

    def frames(self):
        return [self._frame(i, thread) for i in range(self.count) for thread in range(self.threads)]

    def _frame(self, i, thread):
        second, number = divmod(self.first + i, self.per_second)
        if self.format == "vdif":
            return vdif_frame(START_SECONDS + second, number, self.payloads[i, thread], thread)
        return mark5b_frame(57407, START_SECONDS % 86_400 + second, number, self.payloads[i, 0], self.per_second)

    def invalid(self, frame):
        return flipped(frame, 0, 1 << 31) if self.format == "vdif" else flipped(frame, 1, 1 << 15)

    def renumbered(self, frame, number):
        return frame[:4] + struct.pack("<H", number) + frame[6:]

    def stream(self, *paths, **fields):
        return stream_of(paths, self.threads, self.width_hz, **fields)

    def lost(self, *paths, step=None, **fields):
        """The places in `frames()` that are not read back. Whatever is read back must be right."""
        reader, lost, margin = reader_of(self.stream(*paths, **fields)), set(), 30
        step = step or self.count + 2 * margin
        for start in range(-margin, self.count + margin, step):
            first = (self.first + start) * reader.frame_samples
            packed = reader.read(first, first + step * reader.frame_samples, Scratch())
            for thread, place in enumerate(reader.places):
                for i in range(start, start + step):
                    if place and packed.valid[place[0], i - start]:
                        assert 0 <= i < self.count, f"frame {i} was never recorded"
                        payload = packed.payloads[place[0], (i - start) * self.size :][: self.size]
                        assert (payload == self.payloads[i, thread]).all(), f"frame {i} has another's samples"
                    elif 0 <= i < self.count:
                        lost.add(i * self.threads + thread)
        return lost


def astropy_time(epoch=START):
    iers.conf.auto_download = False
    return Time(epoch.iso(), precision=9)


def hertz(value):
    return value * units.Hz


def noise(shape, is_complex=False):
    values = np.random.default_rng(3).normal(0, 1.5, (*shape, 2)).astype(np.float32)
    return values.view(np.complex64)[..., 0] if is_complex else values[..., 0]


def write_mark4(baseband, path, tracks=32, fanout=4, frames=4, start=START):
    """At 2 Mbit/s on each track, so a frame is 10 ms. Returns what baseband reads back."""
    rate = hertz(2e6 * fanout)
    with baseband.mark4.open(
        path, "ws", sample_rate=rate, ntrack=tracks, fanout=fanout, bps=2, time=astropy_time(start)
    ) as file:
        file.write(noise((frames * 20_000 * fanout, tracks // fanout // 2)))
    with baseband.mark4.open(path, "rs", ntrack=tracks, ref_time=astropy_time(start)) as file:
        return file.read()


def write(path, frames):
    path.write_bytes(b"".join(frames))
    return path


def write_job(folder, stations, bands, start="2016-01-20T17:10:30", duration_s=1, t_int_s=0.2, n_chan=32):
    """`stations` maps names to YAML entries."""
    lines = [
        "stations:",
        *(f"  {name}: {{{entry}}}" for name, entry in stations.items()),
        "sources: {POLE: {ra: 05h10m02s, dec: +85d00m00s}}",
        f"bands: {bands}",
        f"scans: [{{source: POLE, start: {start}, duration: {duration_s} s}}]",
        f"nChan: {n_chan}",
        f"tInt: {t_int_s} s",
    ]
    (folder / "job.yaml").write_text("\n".join(lines))
    return folder / "job.yaml"


def without_delays(job):
    """Every station is at the geocentre, so that the same samples correlate fully and weights are plain counts."""

    def centred(scan, receiver):
        model = scan.polynomials.piecewise("delay", receiver.name, scan.start)
        return replace(receiver, clock=receiver.clock + replace(model, coefficients=-model.coefficients))

    return job.with_scans([replace(s, receivers=tuple(centred(s, own) for own in s.receivers)) for s in job.scans])


def with_streams(job, station, **fields):
    def changed(receiver):
        streams = tuple(replace(stream, **fields) for stream in receiver.streams)
        return replace(receiver, streams=streams) if receiver.name == station else receiver

    return job.with_scans([replace(scan, receivers=tuple(map(changed, scan.receivers))) for scan in job.scans])


def baseline(scan, first, second, band=0):
    """Each integration's weight, and its correlation before the correction for quantisation."""
    row, own = scan.baselines.index((scan.stations.index(first), scan.stations.index(second))), scan.bands[band]
    efficiency = np.broadcast_to(own.efficiency, own.weight.shape)[:, row, 0]
    return own.weight[:, row, 0], own.vis[:, row, 0].mean(axis=1) * efficiency


def run(job, folder):
    """The summary and the first scan."""
    job = without_delays(load_job(job)) if not hasattr(job, "scans") else job
    summary = correlate(job, folder / "out.h5", threads=1, overwrite=True)
    return summary, read_visibilities(folder / "out.h5")[0]
