"""Ocean tide loading: a station's 11 BLQ tides, spread over 342 lines by the IERS's HARDISP method."""

import threading
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyhardisp

from delaymodel.station import Loading
from delaymodel.time import Times, date_of, tai_minus_utc
from vlbicore.arrays import ComplexArray, FloatArray

_LOCK = threading.Lock()  # pyhardisp keeps its date in a global
_BLOCK = 4096  # times at once, which bounds the memory


def ocean_loading(loadings: Sequence[Loading], times: Times) -> FloatArray:
    """[station, time, 3] metres east, north and up."""
    mjd = times.tai.mjd
    days = (times.tai.seconds - tai_minus_utc(mjd)) / 86_400
    spectra = [_spectrum(loading, mjd) for loading in loadings]
    frequencies, amplitudes = spectra[0][0], np.concatenate([amplitude for _, amplitude in spectra])
    blocks = [
        (amplitudes @ np.exp(2j * np.pi * np.outer(frequencies, days[first : first + _BLOCK]))).real
        for first in range(0, len(days), _BLOCK)
    ]
    return np.concatenate(blocks, axis=1).reshape(len(loadings), 3, -1).swapaxes(1, 2)


@lru_cache(maxsize=256)
def _spectrum(loading: Loading, mjd: int) -> tuple[FloatArray, ComplexArray]:
    """Each line's cycles a day, and its complex amplitude east, north and up at 0h UTC."""
    date, rows = date_of(mjd), np.array(loading)
    amplitudes = []
    with _LOCK:
        pyhardisp.calculate_tidal_arguments(date.year, date.timetuple().tm_yday)
        for row, sign in ((1, -1), (2, -1), (0, 1)):  # BLQ rows are up, west and south
            size, frequencies, phase = pyhardisp.admittance(
                rows[row], pyhardisp.HardispComputer.IDT, -rows[row + 3]
            )
            amplitudes.append(sign * size * np.exp(1j * np.radians(phase)))
    return frequencies, np.array(amplitudes)
