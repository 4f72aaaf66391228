"""Stations, targets and small files that several tests use."""

from random import Random

import numpy as np

from delaymodel import Catalogue, Epoch, LunarSite, Spacecraft, fit_polynomials
from delaymodel.schedule import Scan, Schedule

PS = 1e-12
C = 299_792_458.0
EPOCH = Epoch.parse("2016-01-20T17:10:30")
LANDER = LunarSite.from_degrees("CE3", 44.1214, 340.4884, -2640)
QUASAR = Catalogue().quasar("0507+179")


def stations(codes="Bd Ny On Wz Hh", epoch=EPOCH):
    return tuple(Catalogue().station(code, epoch) for code in codes.split())


def on_baselines(values):
    """From [station, ...] to [baseline, ...]."""
    first, second = np.triu_indices(len(values), 1)
    return values[second] - values[first]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def worst(values):
    return np.abs(values).max()


def circle(seconds, radius_m=1_837_400.0, gm=4.9028e12):
    """Positions and velocities on a polar orbit; by default 100 km over the Moon."""
    rate = np.sqrt(gm / radius_m**3)
    cos, sin = np.cos(rate * seconds)[:, None], np.sin(rate * seconds)[:, None]
    x, z = np.array([0.8, -0.6, 0]), np.array([0, 0, 1])
    return radius_m * (cos * x + sin * z), radius_m * rate * (cos * z - sin * x)


def orbiter(first_s=-600, last_s=8000, epoch=EPOCH):
    seconds = np.linspace(first_s, last_s, max(round((last_s - first_s) / 20), 4) + 1)
    return Spacecraft.from_array("ORBITER", epoch, seconds, *circle(seconds), centre="moon")


def one_scan(target, start=EPOCH, duration_s=600, sites=None):
    sites = sites or stations()
    return Schedule(sites, (Scan("No0001", target, start, duration_s, tuple(site.name for site in sites)),))


def evaluate(polynomials, quantity, origin, seconds):
    """[station, time]."""
    return np.array([polynomials.piecewise(quantity, name, origin)(seconds) for name in polynomials.stations])


def fit_error(schedule, scan_index=0):
    """The polynomials, and how far they are at worst from the direct model above 5 degrees."""
    scan = schedule.scans[scan_index]
    fitted = fit_polynomials(schedule).scans[scan_index].centres[0]
    seconds = np.linspace(0, scan.duration_s, 499)
    direct = schedule.model.arrivals(schedule.stations, scan.target, scan.start, seconds)
    error = evaluate(fitted, "delay", scan.start, seconds) + direct.total_s
    return fitted, worst(error[direct.elevation_rad > np.radians(5)])


JOB = """\
stations:
  Bd: {}
  On: {}
sources:
  CE3:
    moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}
scans:
  - {source: CE3, start: 2016-01-20T17:10:30, duration: 60 s}
"""

BLQ = """\
$$ Invented figures
  JIAMUSI
$$ JIAMUSI,   RADI TANG  lon/lat:  130.7700   46.4940   250.000
  .01000 .00400 .00200 .00100 .00300 .00200 .00100 .00050 .00030 .00020 .00010
  .00200 .00100 .00050 .00020 .00040 .00030 .00010 .00005 .00007 .00003 .00001
  .00100 .00050 .00020 .00010 .00040 .00030 .00010 .00005 .00004 .00001 .00001
    10.0   20.0   30.0   40.0  -50.0  -60.0  -70.0  -80.0   10.0   10.0    0.0
   110.0  120.0  130.0  140.0 -150.0 -160.0 -170.0 -100.0  -20.0  -50.0 -150.0
    15.0   25.0   35.0   45.0   55.0   65.0   75.0   85.0   95.0  105.0   15.0
$$ END TABLE
"""

ICRF = """\
ICRF Designation        IERS Des. Inf.  Right Ascension      Declination         Uncertainty
---------------------------------------------------------------------------------------------
ICRF J001611.0-001512    0013-005  D    00 16 11.08855044    -00 15 12.4454125     0.00000298
ICRF J042315.8-012033    0420-014       04 23 15.80072217    -01 20 33.0656073     0.00000203
"""


def oem_text(seconds, positions_m, velocities_m_s, epoch=EPOCH, **changes):
    labels = [(epoch + float(second)).iso() for second in seconds]
    meta = {
        "OBJECT_NAME": "PROBE", "OBJECT_ID": "1", "CENTER_NAME": "MOON", "REF_FRAME": "ICRF", "TIME_SYSTEM": "UTC",
        "START_TIME": labels[0], "STOP_TIME": labels[-1], "INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": 7,
    } | changes  # fmt: skip
    lines = ["CCSDS_OEM_VERS = 2.0", "CREATION_DATE = 2016-01-01T00:00:00", "ORIGINATOR = TEST", "META_START"]
    lines += [*(f"{key} = {value}" for key, value in meta.items()), "META_STOP"]
    for label, state in zip(labels, np.c_[positions_m, velocities_m_s] / 1000, strict=True):
        lines.append(label + "".join(f" {value:.9f}" for value in state))
    return "\n".join(lines) + "\n"


def ionex_text(tec=lambda hour, latitude, longitude: 20.0, day=20, hours=(0, 12, 24), step_deg=30):
    """Global maps for January 2016 on a coarse grid, on a shell 450 km over a sphere of 6371 km."""
    lines = []

    def add(data, label):
        lines.append(f"{data:<60}{label}")

    add("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")
    add(f"{len(hours):6}", "# OF MAPS IN FILE")
    add("  6371.0", "BASE RADIUS")
    add("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT")
    add("    80.0 -80.0 -40.0", "LAT1 / LAT2 / DLAT")
    add(f"  -180.0 180.0{step_deg:6.1f}", "LON1 / LON2 / DLON")
    add("    -1", "EXPONENT")
    add("", "END OF HEADER")
    for number, hour in enumerate(hours, start=1):
        add(f"{number:6}", "START OF TEC MAP")
        add("".join(f"{x:6}" for x in (2016, 1, day + hour // 24, hour % 24, 0, 0)), "EPOCH OF CURRENT MAP")
        for latitude in range(80, -81, -40):
            add(f"  {latitude:6.1f}-180.0 180.0{step_deg:6.1f} 450.0", "LAT/LON1/LON2/DLON/H")
            values = [f"{round(10 * tec(hour, latitude, lon)):5}" for lon in range(-180, 181, step_deg)]
            lines.extend("".join(values[first : first + 16]) for first in range(0, len(values), 16))
        add(f"{number:6}", "END OF TEC MAP")
    add("", "END OF FILE")
    return "\n".join(lines) + "\n"


def calc_text(eop=((57406, 36, 0.0464962), (57407, 36, 0.0447527), (57408, 36, 0.0431199)), start=EPOCH):
    """Onsala and Wettzell, named by codes that the catalogue does not know, on 0507+179 for a minute."""
    names = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
    keys = {f"START {name}": int(value) for name, value in zip(names, start.calendar(), strict=True)}
    keys["NUM TELESCOPES"] = 2
    for i, station in enumerate(stations("On Wz")):
        keys |= {f"TELESCOPE {i} NAME": f"X{i}", f"TELESCOPE {i} MOUNT": "AZEL", f"TELESCOPE {i} OFFSET (m)": 0.5}
        keys |= {f"TELESCOPE {i} {axis} (m)": x for axis, x in zip("XYZ", station.position_m, strict=True)}
    keys |= {"NUM SOURCES": 1, "SOURCE 0 NAME": "Q", "SOURCE 0 RA": QUASAR.ra_rad, "SOURCE 0 DEC": QUASAR.dec_rad}
    keys |= {"NUM SCANS": 1, "SCAN 0 IDENTIFIER": "No0001", "SCAN 0 START (S)": 0, "SCAN 0 DUR (S)": 60}
    keys |= {"SCAN 0 POINTING SRC": 0, "SCAN 0 NUM PHS CTRS": 1, "SCAN 0 PHS CTR 0": 0, "NUM EOPS": len(eop)}
    for i, (mjd, leap, ut1) in enumerate(eop):
        keys |= {f"EOP {i} TIME (mjd)": mjd, f"EOP {i} TAI_UTC (sec)": leap, f"EOP {i} UT1_UTC (sec)": ut1}
        keys |= {f"EOP {i} XPOLE (arcsec)": 0.02, f"EOP {i} YPOLE (arcsec)": 0.28}
    return "".join(f"{key + ':':<20}{value}\n" for key, value in keys.items())


def misspelt(word, count):
    """The word with one letter dropped, doubled or changed; always in the same ways."""
    random = Random(word)
    places = random.choices([i for i, letter in enumerate(word) if letter.isalpha()], k=count)
    return [word[:i] + random.choice(["", 2 * word[i], "Q"]) + word[i + 1 :] for i in places]
