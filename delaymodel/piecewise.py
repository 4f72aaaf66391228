"""Piecewise polynomials in time, and station clocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from delaymodel.time import Epoch
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.astropy_values import without_unit
from vlbicore.reprs import short_repr


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A piecewise polynomial in time, such as a station's delay over a scan. Call it with seconds.

    Parameters
    ----------
    starts_s : ndarray
        Piece i serves from `starts_s[i]` until the next one. The first and last also serve beyond.
    coefficients : ndarray
        [piece, power], lowest power first, in seconds since the piece's start.

    Examples
    --------
    >>> from delaymodel import Piecewise
    >>> delay = Piecewise.single(0.012, 1e-6)
    >>> delay([0, 100]).round(6)
    array([0.012 , 0.0121])
    """

    starts_s: FloatArray
    coefficients: FloatArray

    __repr__ = short_repr

    @classmethod
    def single(cls, *coefficients: float, start_s: float = 0.0) -> "Piecewise":
        return cls(np.array([start_s]), np.array([coefficients], dtype=float))

    def __call__(self, seconds: ArrayLike) -> FloatArray:
        seconds = np.asarray(without_unit(seconds, "s", "seconds"), dtype=float)
        first, last = self._piece([seconds.min(initial=np.inf), seconds.max(initial=-np.inf)])
        piece = first if first == last else self._piece(seconds)
        since = seconds - self.starts_s[piece]
        value = np.zeros_like(seconds)
        for coefficient in self.coefficients[piece].T[::-1]:
            value *= since
            value += coefficient.T
        return value

    def derivative(self) -> "Piecewise":
        powers = self.coefficients.shape[1]
        slopes = self.coefficients[:, 1:] * np.arange(1, powers) if powers > 1 else 0 * self.coefficients
        return Piecewise(self.starts_s, slopes)

    def __add__(self, other: "Piecewise") -> "Piecewise":
        # Not np.union1d, whose first use imports all of np.ma.
        starts = np.array(sorted({*self.starts_s.tolist(), *other.starts_s.tolist()}), float)
        powers = max(self.coefficients.shape[1], other.coefficients.shape[1])
        return Piecewise(starts, self._expanded_at(starts, powers) + other._expanded_at(starts, powers))

    def _piece(self, seconds: ArrayLike) -> IntArray:
        return np.maximum(np.searchsorted(self.starts_s, seconds, side="right") - 1, 0)

    def _expanded_at(self, starts: FloatArray, powers: int) -> FloatArray:
        """Taylor coefficients at each of `starts`."""
        pieces = self._piece(starts)
        shifted = np.zeros((powers, len(starts)))
        since = starts - self.starts_s[pieces]
        shifted[: self.coefficients.shape[1]] = self.coefficients[pieces].T
        for lowest in range(powers - 1 if since.any() else 0):  # Horner's rule, once for each power
            for power in range(powers - 2, lowest - 1, -1):
                shifted[power] += since * shifted[power + 1]
        return np.ascontiguousarray(shifted.T)


@dataclass(frozen=True)
class Clock:
    """What is added to a station's geocentric delay, as in DiFX: positive for a clock that is late.

    The coefficients are seconds, in powers of the seconds since `epoch`, lowest first.
    """

    epoch: Epoch
    coefficients_s: tuple[float, ...] = (0.0,)

    def since(self, origin: Epoch) -> Piecewise:
        """As a function of the seconds since `origin`."""
        whole = Piecewise.single(*self.coefficients_s, start_s=self.epoch - origin)
        return Piecewise(np.zeros(1), whole._expanded_at(np.zeros(1), len(self.coefficients_s)))
