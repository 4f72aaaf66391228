"""Bands, baselines and streams with known tones."""

import math
from types import SimpleNamespace

import numpy as np

from correlator import BandVisibilities, ToneStream
from correlator.visibilities.model import Acquisition
from fringefit.calibration.corrections import Calibration, Correction
from fringefit.inputs.settings import Settings
from fringefit.tones import delay, streams
from fringefit.tones.fit import ToneScan
from fringefit.tones.station import StationTones
from fringefit.tones.tone import Tone, ToneSeries
from tests.fringefit.baselines import first_baseline
from tests.fringefit.rows import START, TIME_S, TONES_HZ, lines_of, turned
from tests.fringefit.test_error_terms import EDGES_HZ, SKY_HZ, scan_of
from tests.numeric import noise

BLANK = Calibration(tuple(TONES_HZ), (Correction(np.zeros(24)),) * 4)


AMPLITUDES = np.array([0.02, 0.05, 0.04, 0.01])


def band_of(lower_hz=8e9, vis=None, autos=(None, None), efficiency=0.5):
    """64 channels of 10 kHz, and 24 integrations of a second."""
    source = BandVisibilities(
        frequency_hz=lower_hz + 1e4 * np.arange(64), width_hz=64e4, products=("RR",),
        vis=np.zeros((24, 1, 1, 64), complex), weight=np.ones((24, 1, 1)),
    )  # fmt: skip
    return SimpleNamespace(
        source=source, frequency_hz=lower_hz + 1e4 * np.arange(64), centre_hz=lower_hz + 32e4, vis=vis,
        autos=autos, weight=np.ones(24), time_s=TIME_S, usable=np.ones(64, bool), noise=2e-4, power=np.ones(64),
        efficiency=efficiency, holds=lambda _: True, has_data=True,
    )  # fmt: skip


def baseline_of(*bands, rates=(0.0, 0.0), **scan):
    return SimpleNamespace(
        scan=SimpleNamespace(**{"t_int_s": 1.0, "doppler": None, "delays": {}} | scan), settings=Settings(),
        bands=bands, ends=(0, 1), product="RR", span_s=(-99, 99), time_s=TIME_S, station_rate=rates.__getitem__,
        integration_at=lambda time_s: np.arange(24),
    )  # fmt: skip


def series_of(lines, rate=0.0, mode="dor"):
    tones = tuple(Tone(own, own, band) for band, own in enumerate(lines.frequency_hz.tolist()))
    return ToneSeries(mode, tones, lines, np.outer([0.2, 0.5], np.ones(len(tones))), rate, 0.0)


def fitted(phases=0.0, rate=0.0, disturbances=0.0, calibration=BLANK):
    """A delay of 12 ns, in data to one side of the epoch. Each tone is 120 kHz below its band's middle."""
    turns = (
        np.outer(TONES_HZ, rate * (TIME_S + 5))
        + ((TONES_HZ - TONES_HZ[1]) * 12e-9 + phases / (2 * np.pi))[:, None]
    )
    lines = lines_of(
        AMPLITUDES[:, None] * np.sinc(TONES_HZ[1] * rate) * turned(turns + 0.1), 1e7, time_s=TIME_S + 5
    )
    baseline = baseline_of(*(band_of(own - 2e5) for own in TONES_HZ))
    variances = np.zeros((3, 4)) + disturbances
    return delay.fit_series(baseline, series_of(lines, rate), calibration, variances, delay.Expectation())


def tone_in_band(places_hz):
    """Tones of 30 and 8 times a channel's noise, whose floors are 0.7 and 1.2."""
    share = np.sinc(np.arange(64) - (np.broadcast_to(places_hz, 24)[:, None] - 8e9) / 1e4) ** 2
    autos = (0.7 + 30 * share.mean(axis=0), 1.2 + 8 * share.mean(axis=0))
    return band_of(vis=math.sqrt(240) * share * turned(0.1), autos=autos)


def received(value, noise, rate=0.0, count=100):
    counts = np.full((1, 24), count)
    return StationTones(value * counts, counts, counts * TIME_S, np.array([noise]), rate, 1.0)


def tracked_of(*inputs, offset=0.0, drift=0.0):
    return streams.TrackedScan(
        (8e9,), 0.01, 24, dict(zip(((0, "R"), (1, "R")), inputs, strict=True)), offset, drift
    )


def scan_with_tones(delay_s, offset_hz=0.0, **fields):
    """Tones in the middles of the three bands, with no streams."""
    tones_hz = EDGES_HZ + 2e6
    received_hz = tones_hz * (1 + offset_hz / tones_hz[1])
    shares = np.sinc((SKY_HZ - received_hz[:, None]) / 2.5e5) ** 2
    scan = scan_of(
        (0.3 * shares * turned(received_hz * delay_s)[:, None])[:, None], tones_hz=tuple(tones_hz), **fields
    )
    for band, share in zip(scan.bands, shares, strict=True):
        band.vis[:, ::2] += 0.24 * share
    return scan


def equal_tones(weight, calibration=BLANK, **settings):
    baseline = baseline_of(*(band_of(own - 2e5) for own in TONES_HZ))
    baseline.settings = Settings(**settings)
    return delay.fit_series(
        baseline, series_of(lines_of(1.0, weight)), calibration, np.zeros((3, 4)), delay.Expectation()
    )


def with_lines(lower_hz=8e9, **chi_squared):
    """Lines in the expected channel, three channels above it and three below."""
    powers = np.zeros(64)
    powers[[30, 33, 27]] = [chi_squared.get(name, 0) for name in ("expected", "above", "below")]
    return band_of(lower_hz, np.ones((24, 1)) * np.sqrt(powers * 2e-4 / 24))


def tone_scan(true_hz, doppler=None, **found):
    acquisition = Acquisition(window_hz=(-1e6, 1e6), tones_seen=3, **found)
    scan = scan_with_tones(0, true_hz, doppler=doppler, acquisition=acquisition, reference=START + 3)
    return ToneScan([first_baseline(scan)], scan.tones_hz, "dor")


def tracked_from(*samples, steering=None, steps_s=()):
    """Two seconds of [sample, station] for each tone, at 4,000 samples a second."""
    scan = SimpleNamespace(
        duration_s=2.0, t_int_s=0.25, start=START, epoch=START + 0.75, acquisition=SimpleNamespace(steps_s=steps_s)
    )
    each = [
        ToneStream(
            8e9 + 2e7 * tone,
            1 / 4000,
            ("R",),
            np.complex64(own + 0.05 * noise(8000, 2, seed=tone))[..., None],
            None,
            steering=steering,
        )
        for tone, own in enumerate(samples)
    ]
    return streams.track_scan(scan, each)


STREAM_S = (np.arange(8000)[:, None] + 0.5) / 4000
