"""What every method of fitting works with, and what it gives.

Times are seconds after the scan's epoch. A residual delay r gives the phase +2π f r.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vlbicore.arrays import ComplexArray, FloatArray

OK, NO_DATA, NOT_DETECTED, AMBIGUOUS = "ok", "no data", "not detected", "ambiguous"
FALSE_LIMIT = 1e-4  # the false-detection probability above which fourfit gives quality 0


@dataclass(frozen=True, eq=False)
class Lines:
    """A complex value for each line and time. A line is a tone, or a band summed over its channels."""

    frequency_hz: FloatArray  # [line]
    time_s: FloatArray  # [line, time]
    values: ComplexArray  # [line, time]
    weights: FloatArray  # [line, time], one over the variance of each part; zero without data

    def counter_rotated(self, delay_s: float, rate: float, reference_hz: float) -> "Lines":
        frequency = self.frequency_hz[:, None]
        turns = frequency * rate * self.time_s + (frequency - reference_hz) * delay_s
        return replace(self, values=self.values * np.exp(-2j * np.pi * turns))

    def means(self) -> tuple[ComplexArray, FloatArray]:
        """Each line's mean over time, and the weight of that mean."""
        weights = self.weights.sum(axis=1)
        return (self.values * self.weights).sum(axis=1) / np.maximum(weights, 1e-300), weights

    def chosen(self, lines: FloatArray) -> "Lines":
        return Lines(self.frequency_hz[lines], self.time_s[lines], self.values[lines], self.weights[lines])


@dataclass(frozen=True, eq=False, kw_only=True)
class Fringe:
    """Residuals at the epoch. `lines` are the calibrated data, with the single-band delay taken out."""

    mode: str
    status: str
    snr: float = math.nan
    amplitude: float = math.nan
    delay_s: float = math.nan
    delay_error_s: float = math.nan
    rate: float = math.nan
    rate_error: float = math.nan
    phase: float = math.nan
    phase_error: float = math.nan
    reference_hz: float = math.nan
    ambiguity_s: float = math.nan
    sbd_s: float = math.nan
    sbd_error_s: float = math.nan
    false_probability: float = math.nan
    on_edge: bool = False  # of a search window
    lines: Lines | None = None
    notes: tuple[str, ...] = ()

    @property
    def detected(self) -> bool:
        return self.status in (OK, AMBIGUOUS)

    def residuals(self) -> Lines:
        """The lines with the whole fit taken out, so that their phases scatter about zero."""
        assert self.lines is not None
        turned = self.lines.counter_rotated(self.delay_s, self.rate, self.reference_hz)
        return replace(turned, values=turned.values * np.exp(-1j * self.phase))

    def nearest_to(self, delay_s: float) -> "Fringe":
        """Moved by whole ambiguities. The phase moves too where the reference frequency is off the lines' grid."""
        if self.lines is None or not math.isfinite(self.ambiguity_s):
            return self
        step = round((delay_s - self.delay_s) / self.ambiguity_s) * self.ambiguity_s
        phase = self.phase - 2 * math.pi * (self.lines.frequency_hz[0] - self.reference_hz) * step
        return replace(self, delay_s=self.delay_s + step, phase=math.remainder(phase, 2 * math.pi))
