"""Physical constants in SI units (IERS Conventions 2010, table 1.1)."""

import math

C = 299_792_458.0
DAY_S = 86_400
YEAR_DAYS = 365.25
MJD_ZERO = 2_400_000.5  # as a Julian date
J2000_MJD = 51_544.5
ARCSEC = math.pi / 648_000

L_C = 1.480_826_867_41e-8  # the mean of 1 - d(TCG)/d(TCB)
TT_MINUS_TAI_S = 32.184

EARTH_RADIUS_M = 6_378_136.6
EARTH_ROTATION_RAD_S = 2 * math.pi * 1.002_737_811_911_354_48 / DAY_S  # per second of UT1
MOON_RADIUS_M = 1_737_400.0  # the sphere that lunar heights are measured from

# GM in m³/s², from DE421. A planet stands for its whole system.
GM = {
    "sun": 1.327_124_400_409e20,
    "earth": 3.986_004_362e14,
    "moon": 4.902_800_076e12,
    "mercury": 2.203_209e13,
    "venus": 3.248_585_92e14,
    "mars": 4.282_837_5e13,
    "jupiter": 1.267_127_648e17,
    "saturn": 3.794_058_52e16,
    "uranus": 5.794_548_6e15,
    "neptune": 6.836_535e15,
}
