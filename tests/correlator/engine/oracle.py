"""A plain float64 FX correlator, one FFT at a time, which shares no code with the engine.

Its conventions are DiFX's, except that the fringe phase is that at the true time of each sample.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Recorded:
    """One channel's voltages from `first_s`, in seconds after a whole second. Bad samples are NaN."""

    volts: np.ndarray
    first_s: float
    rate_hz: float
    zero_hz: float  # the sky frequency at zero in the samples
    delay: object  # a function of the seconds since the scan's start


def spectra(recorded, start_s, count, sky_hz):
    """[FFT, channel] at the evenly spaced `sky_hz`, and each FFT's valid fraction."""
    resolution, rate = sky_hz[1] - sky_hz[0] if len(sky_hz) > 1 else None, recorded.rate_hz
    length = round(rate / resolution)
    bins = np.round((sky_hz - recorded.zero_hz) / resolution).astype(int)
    rows, weights = [], []
    for m in range(count):
        t = m * length / rate  # the resolution, as a difference of sky frequencies, has too few digits
        wanted = start_s + t - recorded.delay(t + length / (2 * rate))
        first = round((wanted - recorded.first_s) * rate)
        left_over = wanted - recorded.first_s - first / rate
        volts = recorded.volts[first : first + length]
        turns = recorded.zero_hz * recorded.delay(t - left_over + np.arange(length) / rate)
        # Oscillators are in phase on the second. Phases here count from that of the first channel.
        turns -= (recorded.zero_hz - sky_hz[0]) * start_s
        spectrum = np.fft.fft(np.nan_to_num(volts) * np.exp(-2j * np.pi * turns))
        rows.append(spectrum[bins] * np.exp(2j * np.pi * bins * resolution * left_over))
        weights.append(np.isfinite(volts).mean())
    return np.array(rows), np.array(weights)


def integrate(first, second, per_integration):
    """The mean cross spectrum and the weight of each integration, from two results of `spectra`."""
    products = (first[0] * second[0].conj()).reshape(-1, per_integration, first[0].shape[1]).sum(axis=1)
    both = first[1] if first is second else first[1] * second[1]
    counts = both.reshape(-1, per_integration).sum(axis=1)
    return products / np.maximum(counts, 1e-300)[:, None], counts / per_integration
