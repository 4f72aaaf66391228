"""The baseline: an FX correlator in NumPy and SciPy, in complex64, on one core.

It works in batches that fit the cache, unpacks by table, builds its phasors from short outer
products, and leaves the cross-multiplication to BLAS. It takes a `Workload` in multi-channel VDIF.
"""

import numpy as np
from scipy import fft

from correlator.recordings.archive import Archive
from vlbicore.scratch import Scratch

_LEVELS = np.array([-3.3359, -1, 1, 3.3359], np.float32)
_TABLE = _LEVELS[np.arange(256) >> 2 * np.arange(4)[:, None] & 3]  # [channel, byte]
_BATCH_SAMPLES, _READ_BATCHES = 1 << 13, 64


def _phasors(first_turns, step_turns, count):
    """exp(2πi (first + step × j)) for j under `count`, which is a power of two."""
    fine = 1 << count.bit_length() // 2
    coarse = _turns(first_turns[..., None] + step_turns[..., None] * np.arange(0, count, fine))
    steps = _turns(step_turns[..., None] * np.arange(fine))
    return (coarse[..., None] * steps[..., None, :]).reshape(*coarse.shape[:-1], count)


def _turns(turns):
    angle = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def correlate_with_numpy(job, seconds):
    """The sums [band, channel, station, station] over the first `seconds`."""
    (scan,), scratch = job.scans, Scratch()
    readers = [own[0][1] for own in Archive(job, 1).readers[0]]
    delays = [scan.delay(receiver) for receiver in scan.receivers]
    lo_hz, n_chan = np.array([[band.lower_hz] for band in scan.bands]), scan.bands[0].n_chan
    length, rate_hz = 2 * n_chan, float(readers[0].rate_hz)
    batch = max(_BATCH_SAMPLES // length, 8)
    sums = np.zeros((len(lo_hz), n_chan, len(readers), len(readers)), np.complex64)
    spectra = np.empty((len(lo_hz), n_chan, len(readers), batch * _READ_BATCHES), np.complex64)
    total = int(seconds * rate_hz) // length
    for first in range(0, total, spectra.shape[-1]):
        ffts = np.arange(first, min(first + spectra.shape[-1], total))
        for station, (reader, delay) in enumerate(zip(readers, delays, strict=True)):
            times = (ffts + 0.5) * length / rate_hz
            delay_s, rate = delay(times), delay.derivative()(times)
            exact = ffts * length - delay_s * rate_hz
            starts = np.round(exact).astype(np.int64)
            packed = reader.read(int(starts[0]), int(starts[-1]) + length, scratch)
            words = np.lib.stride_tricks.sliding_window_view(packed.payloads[0].view("<u2"), length)
            for i in range(0, len(ffts), batch):
                own = slice(i, min(i + batch, len(ffts)))
                codes = words[starts[own] - packed.first_sample]
                halves = [_TABLE.take(half, axis=1) for half in (codes & 255, codes >> 8)]
                step = -lo_hz * rate[own] / rate_hz
                rotated = _phasors(-lo_hz * delay_s[own] - step * length / 2, step, length)
                rotated *= np.concatenate(halves)
                bins = fft.fft(rotated, overwrite_x=True)[..., :n_chan]
                bins *= _phasors(0 * exact[own], (exact[own] - starts[own]) / length, n_chan)
                spectra[:, :, station, own] = bins.transpose(0, 2, 1)
        used = spectra[..., : len(ffts)]
        sums += used @ used.conj().swapaxes(2, 3)
    return sums
