"""Random recordings and a job for them, to run through both the engine and the oracle."""

import struct
from dataclasses import dataclass, field, replace

import numpy as np

from correlator import correlate, read_visibilities
from correlator.job.model import Band, Channel, Comb, Job, JobScan, Receiver, Stream
from delaymodel import Epoch
from delaymodel.piecewise import Piecewise
from delaymodel.polynomials import SourcePolynomials
from tests.correlator.engine.oracle import Recorded

SECOND = Epoch(57407, 61830)  # 19 days and 61,830 s into VDIF's epoch 32
LOWEST_HZ = 8_448_750_000.0
LEVELS = {
    1: np.array([-1.0, 1.0]),
    2: np.array([-3.3359, -1, 1, 3.3359]),
    4: (np.arange(16) - 8) / 2.95,
    8: (np.arange(256) - 127.5) / 35.5,
}


@dataclass
class Setup:
    """One station. Its channels are `step_hz` apart, or with two hands, in pairs."""

    delay: tuple  # powers of the seconds since the scan's start
    bits: int = 2
    sampling: str = "real"
    sideband: str = "U"
    threads: int = 1
    channels: int = 1
    hands: str = "R"
    width_hz: float = 1e6
    lowest_hz: float = LOWEST_HZ
    step_hz: float = 5e6
    invalid: tuple = ()  # frame numbers, counted from the second
    comb: Comb | None = None
    signal: object = None  # a function from the time stamps to the volts
    recorded: dict = field(default_factory=dict)  # by lower edge and hand, once it is written


def record(path, setup, duration_s, offset_s, seed):
    parts, count = 1 if setup.sampling == "real" else 2, setup.threads * setup.channels
    rate_hz, frame_samples = round(2 * setup.width_hz / parts), 1600 if setup.bits == 1 else 800
    frames_hz = rate_hz // frame_samples
    first = int(np.floor((offset_s - setup.delay[0] - 1e-3) * frames_hz))
    frames = range(first, first + int((duration_s + 3e-3) * frames_hz) + 2)
    shape = (len(frames), setup.threads, frame_samples, setup.channels, parts)
    codes = np.random.default_rng(seed).integers(0, 2**setup.bits, shape, dtype=np.uint8)
    if setup.signal:
        stamps_s = first / frames_hz + np.arange(len(frames) * frame_samples) / rate_hz
        signal = setup.signal(stamps_s)
        signal = np.c_[signal.real, signal.imag][:, :parts]
        thresholds = {1: [0], 2: [-0.98, 0, 0.98]}.get(setup.bits)
        sampled = np.digitize(signal, thresholds) if thresholds else np.rint(35.5 * signal + 127.5)
        codes[:] = sampled.reshape(len(frames), 1, -1, 1, parts)
    with path.open("wb") as file:
        for frame, own in zip(frames, codes, strict=True):
            for thread, values in enumerate(own):
                bits = values.reshape(-1, 1) >> np.arange(setup.bits, dtype=np.uint8) & 1
                payload = np.packbits(bits, bitorder="little").tobytes()
                words = (
                    (frame in setup.invalid) << 31 | 19 * 86400 + 61830 + frame // frames_hz,
                    32 << 24 | frame % frames_hz,
                    int(np.log2(setup.channels)) << 24 | (len(payload) + 32) // 8,
                    (parts - 1) << 31 | (setup.bits - 1) << 26 | thread << 16,
                )
                file.write(struct.pack("<4I16x", *words) + payload)

    volts = LEVELS[setup.bits][codes] @ np.array([1, 1j if setup.sideband == "U" else -1j])[:parts]
    volts[np.isin(frames, setup.invalid)] = np.nan
    volts, channels = volts.transpose(1, 3, 0, 2).reshape(count, -1), []
    for i in range(count):
        lower_hz, hand = setup.lowest_hz + i // len(setup.hands) * setup.step_hz, setup.hands[i % len(setup.hands)]
        lo_hz = lower_hz + setup.width_hz * (setup.sideband == "L")
        zero_hz = lower_hz + setup.width_hz / 2 if setup.sampling == "complex-dsb" else lo_hz
        channels.append(Channel(lo_hz, setup.width_hz, setup.sideband, hand))
        delay = np.polynomial.Polynomial(setup.delay)
        setup.recorded[lower_hz, hand] = Recorded(volts[i], first / frames_hz, rate_hz, zero_hz, delay)
    return Stream((path,), tuple(channels), sampling=setup.sampling, comb=setup.comb)


def make_job(folder, setups, bands, t_int_s, integrations, offset_s=0.0, tones_hz=(), arithmetic="float"):
    """In floats unless told otherwise, so that a comparison with the oracle can be exact."""
    names, duration_s = tuple("ABCDEFGH"[: len(setups)]), t_int_s * integrations
    receivers = tuple(
        Receiver(name, (record(folder / f"{name}.vdif", setup, duration_s, offset_s, seed),), Piecewise.single(0))
        for seed, (name, setup) in enumerate(zip(names, setups, strict=True))
    )
    delays = np.array([[np.pad(setup.delay, (0, 6 - len(setup.delay))) for setup in setups]])
    start = SECOND + offset_s
    polynomials = SourcePolynomials(
        "S", names, (start,), 120, {"delay": delays} | dict.fromkeys("uvw", 0 * delays)
    )
    scan = JobScan(
        "scan", "S", start, duration_s, t_int_s, receivers, tuple(bands), polynomials, tones_hz=tones_hz
    )
    return Job(folder / "job.yaml", "", (replace(scan, arithmetic=arithmetic),))


def run(job, **options):
    output = job.path.with_suffix(".h5")
    correlate(job, output, overwrite=True, **options)
    return read_visibilities(output)[0]


def bands_of(setup, n_chan, averaged=1):
    count = setup.threads * setup.channels // len(setup.hands)
    return [Band(setup.lowest_hz + i * setup.step_hz, setup.width_hz, n_chan, averaged) for i in range(count)]
