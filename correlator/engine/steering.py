"""Placing the FFTs of narrow, steered channels. The steering becomes part of the fringe rotation.

A channel that was mixed down from the frequency f has the fringe phase f × delay. An oscillator that is
steered ψ turns ahead takes ψ from that. So the kernel undoes both if it is given the delay less ψ / f,
and the rate likewise. The samples are still placed by the true delay.
"""

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.kernels.lanes import LANES
from correlator.kernels.tables import Samples
from correlator.recordings.reader import Steering
from vlbicore.arrays import BoolArray, FloatArray, IntArray

_LARGEST_STEP_TURNS = 0.003  # about a degree, within an FFT
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples fill a turn most evenly


def dither(datastream: Datastream, samples: Samples, index: int, ffts: IntArray, lowest: int) -> tuple[int, int]:
    """Start each placed FFT on the sample before or after its place, so that on average it is there.

    The fraction of a sample is corrected at each bin's frequency. A tone between bins is then turned by up
    to the fraction over nChan, in radians, and a quasar's band is tilted at its edges. In wide channels the
    fraction sweeps through zero many times a second, but in narrow ones it can stand still for a scan.

    Returns the lowest and the highest first sample.
    """
    reader = datastream.reader
    firsts = samples.firsts[index] + (lowest - lowest % reader.frame_samples)
    fractions = samples.fractions[index].astype(float)
    if reader.steering:
        fractions -= reader.steering.late_s((firsts + datastream.length / 2) / reader.rate_hz) * reader.rate_hz
    moves = np.floor(fractions + ffts * _GOLDEN_RATIO % 1).astype(np.int64)
    firsts += moves
    samples.fractions[index] -= moves
    samples.delays[index] += samples.rates[index] * moves / reader.rate_hz
    lowest = int(firsts.min())
    samples.firsts[index] = firsts - (lowest - lowest % reader.frame_samples)
    return lowest, int(firsts.max())


def undo_steering(
    steering: Steering, datastream: Datastream, samples: Samples, index: int, first_sample: int
) -> BoolArray:
    """Add the steering to the placed FFTs of datastream `index`. Returns the lanes for which that fails."""
    rate_hz = datastream.reader.rate_hz
    fft_s = datastream.length / rate_hz
    starts_s = (first_sample + samples.firsts[index]) / rate_hz
    middles_s = starts_s + fft_s / 2

    late_s = steering.late_s(middles_s)
    samples.fractions[index] -= late_s * rate_hz
    samples.delays[index] += samples.rates[index] * late_s - steering.turns(middles_s) % 1 / datastream.lo_hz
    shift_hz = samples.rates[index] * datastream.lo_hz - steering.frequency_hz(middles_s)
    # Beyond half its width, the channel's middle has left the band and would come back in at the other edge.
    in_band_hz = np.clip(shift_hz, -rate_hz / 2, rate_hz / 2)
    samples.rates[index] = in_band_hz / datastream.lo_hz

    steps_s = _steps(steering, fft_s, rate_hz)
    holds_step = steps_s.searchsorted(starts_s, "right") != steps_s.searchsorted(starts_s + fft_s - 0.5 / rate_hz)
    return holds_step | (shift_hz != in_band_hz) | _turns_back(in_band_hz * fft_s)


def _steps(steering: Steering, fft_s: float, rate_hz: int) -> FloatArray:
    """The times at which the phase, frequency or sampling steps, so that no straight line serves an FFT."""
    phase, frequency_hz, late_s = steering.steps
    largest = phase + frequency_hz * fft_s / 2 + late_s * rate_hz / 2
    return steering.turns.starts_s[1:][largest > _LARGEST_STEP_TURNS]


def _turns_back(shifts: FloatArray) -> BoolArray:
    """Lanes that leave the rate of a batch whose first and last lanes agree. The kernel asks only those two.

    `shifts` is in bins. This takes two steps of frequency, or a turning point, within one batch of FFTs.
    """
    batches = shifts.reshape(-1, LANES)
    ends_agree = abs(batches[:, :1] - batches[:, -1:]) < 0.01
    return (ends_agree & (abs(batches - batches[:, :1]) > 0.02)).ravel()
