"""The IVS session 14MAY06XA, as far as the tests need its vgosDb files."""

from dataclasses import replace

import numpy as np
from scipy.io import netcdf_file

from delaymodel import Catalogue, DelayModel, EopTable, Epoch, Quasar, Station, Terms

START = Epoch.parse("2014-05-06")
# What CALC 11.01 put into DelayTheoretical.
TERMS = replace(Terms.calc(), dry=False, wet=False, ocean_loading=False, ocean_pole_tide=False)
MOUNTS = {1: "EQUA", 2: "XYNS", 3: "AZEL", 4: "XYEW", 5: "RICH"}


class Session:
    """Arrays have one row for each observation, unless they are named for stations or scans."""

    def __init__(self, folder):
        self.folder = folder
        self.stations = self._stations()
        names = self.names("Apriori/Source", "AprioriSourceList")
        places = self.read("Apriori/Source", "AprioriSource2000RaDec")
        self.quasars = [Quasar(name, *place) for name, place in zip(names, places, strict=True)]
        self.source = np.array([names.index(name) for name in self.names("Observables/Source", "Source")])
        self.first, self.second = self.read("CrossReference/ObsCrossRef", "Obs2Baseline").T - 1
        self.scan = self.read("CrossReference/ObsCrossRef", "Obs2Scan") - 1
        self.scan_seconds = self.seconds("Scan")
        self.eop = self._eop()

    def read(self, file, variable):
        with netcdf_file(self.folder / f"{file}.nc", mmap=False) as data:
            values = data.variables[variable].data
            return values.astype(values.dtype.newbyteorder("="))

    def names(self, file, variable):
        return [row.tobytes().decode().strip() for row in self.read(file, variable)]

    def seconds(self, folder):
        day, hour, minute = self.read(f"{folder}/TimeUTC", "YMDHM")[:, 2:].T.astype(float)
        return ((day - 6) * 24 + hour) * 3600 + 60 * minute + self.read(f"{folder}/TimeUTC", "Second")

    def _stations(self):
        columns = (
            self.names("Apriori/Station", "AprioriStationList"),
            self.read("Apriori/Station", "AprioriStationXYZ"),
            self.read("Apriori/Antenna", "AntennaAxisType"),
            self.read("Apriori/Antenna", "AntennaAxisOffset"),
        )
        return [
            Catalogue().with_loading(Station(name, xyz, mount=MOUNTS[mount], axis_offset_m=offset))
            for name, xyz, mount, offset in zip(*columns, strict=True)
        ]

    def _eop(self):
        first = self.read("Solve/CalcERP", "UT1ArrayInfo")[0] - 2_400_000.5
        ut1, pole = 35 - self.read("Solve/CalcERP", "UT1Values"), self.read("Solve/CalcERP", "WobValues") / 1000
        return EopTable.from_rows([[first + i, *pole[i], ut1[i]] for i in range(len(ut1))])

    def model(self, **switches):
        return DelayModel(terms=replace(TERMS, **switches), eop=self.eop)

    def delays(self, model, stations=None, every=1):
        """Referred to station 1, for all baselines at once. `every` thins the sources, and leaves NaN."""
        delays = np.full(len(self.source), np.nan)
        for index, quasar in list(enumerate(self.quasars))[::every]:
            rows = np.flatnonzero(self.source == index)
            scans, scan = np.unique(self.scan[rows], return_inverse=True)
            # Over 21 ms a delay is a straight line, so two wavefronts in each scan are enough.
            times = np.add.outer([-0.02, 0.02], self.scan_seconds[scans])
            total = model.arrivals(stations or self.stations, quasar, START, times.ravel()).total_s
            before, after = total[:, : len(scans)], total[:, len(scans) :]
            middle, rate = (after + before) / 2, (after - before) / 0.04
            one, two = (self.first[rows], scan), (self.second[rows], scan)
            delays[rows] = middle[two] - middle[one] - (rate[two] - rate[one]) * middle[one] / (1 + rate[one])
        return delays
