"""Polynomials for 10 stations over 24 hours take under 5 s."""

import pytest

from delaymodel import Catalogue, Epoch, LunarSite, fit_polynomials
from delaymodel.schedule import Scan, Schedule

START = Epoch.parse("2016-01-20")
STATIONS = tuple(
    Catalogue().station(code, START) for code in ["Bd", "Ft", "Hh", "Ho", "Kk", "Ma", "Ny", "On", "Wz", "Zc"]
)
NAMES = tuple(station.name for station in STATIONS)
LANDER = LunarSite.from_degrees("CE3", 44.1214, 340.4884, -2640)
QUASARS = [
    Catalogue().quasar(name)
    for name in ["0507+179", "0059+581", "0552+398", "OJ287", "3C273", "3C279", "1741-038"]
]
SCANS = {
    "quasar": [Scan("day", QUASARS[0], START, 86_400, NAMES)],
    "lander": [Scan("day", LANDER, START, 86_400, NAMES)],
    "720 scans": [Scan(str(i), [LANDER, *QUASARS][i % 8], START + (120 * i + 70), 100, NAMES) for i in range(720)],
}


@pytest.mark.parametrize("case", SCANS)
def test_a_day_of_polynomials_for_ten_stations(benchmark, case):
    table = benchmark.pedantic(fit_polynomials, [Schedule(STATIONS, tuple(SCANS[case]))], rounds=3)
    assert sum(len(scan.pointing.starts) * scan.pointing.interval_s for scan in table.scans) >= 86_400
    assert benchmark.stats["max"] < 5
