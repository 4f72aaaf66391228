"""What polar motion does to the crust and the oceans (IERS Conventions 2010, sections 7.1.4 and 7.1.5).

Displacements are [time, 3] metres east, north and up.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from delaymodel.constants import ARCSEC
from delaymodel.station import Station
from vlbicore.arrays import ComplexArray, FloatArray

# The mean pole in milliarcseconds, as powers of years since 2000, for x and y.
_SECULAR = [[55.0, 320.5], [1.677, 3.460]]  # the 2018 update of the Conventions
_UNTIL_2010 = [[55.974, 346.346], [1.8243, 1.7896], [0.18413, -0.10729], [0.007024, -0.000908]]
_SINCE_2010 = [[23.513, 358.891], [7.6141, -0.6287]]

_OCEAN_SCALE_M = 5340.43  # K of equation 7.29: 4π G a ρ H / 3g, with H = √(8π/15) Ω² a⁴ / GM
_OCEAN_LOVE = 0.6870 + 0.0036j  # 1 + k2 - h2


def wobble(polar_motion: FloatArray, years: FloatArray, mean_pole: str) -> ComplexArray:
    """m1 + i m2 in radians: the pole's offset from its mean, towards 0° and 90° east."""
    if mean_pole == "secular":
        mean = polyval(years, _SECULAR)
    else:
        mean = np.where(years < 10, polyval(years, _UNTIL_2010), polyval(years, _SINCE_2010))
    x, y = polar_motion.T - mean * 1e-3 * ARCSEC
    return x - 1j * y


def pole_tide(station: Station, offset: ComplexArray) -> FloatArray:
    latitude, longitude, _ = station.geodetic
    turned = offset / ARCSEC * np.exp(-1j * longitude)
    east = -9e-3 * np.sin(latitude) * turned.imag
    north = -9e-3 * np.cos(2 * latitude) * turned.real
    return np.c_[east, north, -33e-3 * np.sin(2 * latitude) * turned.real]


def ocean_pole_tide(coefficients: tuple[float, ...], offset: ComplexArray) -> FloatArray:
    up, north, east = np.reshape(coefficients, (3, 2)) @ [1, -1j]
    return _OCEAN_SCALE_M * np.outer(offset * np.conj(_OCEAN_LOVE), [east, north, up]).real
