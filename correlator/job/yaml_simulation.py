"""The `simulate` block, checked against the rest of the job."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from correlator.job.schema import JobFile
from correlator.job.simulation.model import Simulation, TrueSource
from correlator.job.simulation.schema import (
    EVERY_STATION,
    OffsetEntry,
    OutageEntry,
    SecondEntry,
    TrueSourceEntry,
    TrueStationEntry,
)
from correlator.job.spread_keys import split_signal
from delaymodel import Catalogue, Ephemeris, Instants, LunarSite, NearTarget, Quasar, Schedule, Target
from delaymodel.interface import State, build_target, latitude_longitude, local_axes, rotate_back
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError, suggest
from vlbicore.units import parse_quantity
from vlbicore.yamlfile import Document


def build_simulation(document: Document, file: JobFile, schedule: Schedule) -> Simulation:
    entry = file.simulate
    folder = document.path.parent
    names = [station.name for station in schedule.stations]
    targets = {scan.target.name.upper(): scan.target for scan in schedule.scans}
    for group, keys, known in (
        ("stations", entry.stations, names),
        ("sources", entry.sources, [*targets, *file.sources]),
    ):
        for key in keys:
            if key.upper() not in map(str.upper, known):
                raise document.error(
                    ("simulate", group, key), f"'{key}' is not among the {group}; {suggest(key, known)}"
                )
    given = {key.upper(): source for key, source in entry.sources.items()}
    sources = {}
    tones = {key.upper(): tuple(source.tones) for key, source in file.sources.items()}
    spreads = {key.upper(): source.spread for key, source in file.sources.items()}
    for name, target in targets.items():
        with document.at("simulate", "sources", name):
            own = given.get(name, TrueSourceEntry())
            named_hz = list(tones.get(name, ())) if own.tones is None or not own.spread else own.tones
            lines_hz, spread = split_signal(named_hz, own.spread or spreads.get(name))
            if not spread and (idle := own.model_fields_set & {"code_length", "residual_tones"}):
                raise InputError(f"{name} has '{min(idle)}'; expected 'spread' too")
            sources[name] = TrueSource(own, *_true_targets(own, target, names, folder), lines_hz, spread)
            own_scans = [scan.name for scan in schedule.scans if scan.target.name.upper() == name]
            transmitters: list[TrueSourceEntry | SecondEntry] = [own, own.second] if own.second else [own]
            for transmitter in transmitters:
                _check_outages(transmitter.outages, own_scans)
                sent = tones.get(name) if transmitter.tones is None else transmitter.tones
                if (transmitter.subcarriers or transmitter.data_sidebands) and not sent:
                    raise InputError(f"{name} has subcarriers or data sidebands; expected 'tones', for a carrier")
    for name, station in entry.stations.items():
        with document.at("simulate", "stations", name, "outages"):
            _check_outages(station.outages, [scan.name for scan in schedule.scans])
    stations = dict.fromkeys(names, TrueStationEntry()) | {key.upper(): own for key, own in entry.stations.items()}
    return Simulation(entry, folder / (entry.folder or f"{document.path.stem}.sim"), sources, stations)


def _check_outages(outages: list[OutageEntry], scans: list[str]) -> None:
    for name in (name for outage in outages for name in outage.scans):
        if name.upper() not in map(str.upper, scans):
            raise InputError(f"an outage names '{name}', which is not among its scans; {suggest(name, scans)}")


def _true_targets(
    entry: TrueSourceEntry, target: Target, stations: list[str], folder: Path
) -> tuple[Target, Target | None]:
    for transmitter in filter(None, (entry, entry.second)):
        for levels in (
            transmitter.level,
            transmitter.carrier,
            transmitter.data.level if transmitter.data else None,
        ):
            if levels is not None and EVERY_STATION not in levels and set(map(str.upper, levels)) != set(stations):
                raise InputError(
                    f"levels are given for {', '.join(levels)}; expected one for each of {', '.join(stations)}"
                )
    if entry.actual:
        target = build_target(target.name, entry.actual, Catalogue(), folder)
    target = _moved(target, entry.offset)
    return target, _moved(target, entry.second.offset) if entry.second else None


def _moved(target: Target, offset: OffsetEntry) -> Target:
    unit, example = ("rad", "2 mas") if isinstance(target, Quasar) else ("m", "30 m")
    try:
        steps = np.array([parse_quantity(text, unit, example) for text in (offset.east, offset.north, offset.up)])
    except ValueError as error:
        raise InputError(f"offset: {error}") from None
    if not steps.any():
        return target
    if isinstance(target, Quasar):
        dec, ra = latitude_longitude(target.axes[2] + steps @ target.axes)
        return replace(target, ra_rad=float(ra), dec_rad=float(dec))
    if isinstance(target, LunarSite):
        x, y, z = target.position_m + steps @ local_axes(*latitude_longitude(np.array(target.position_m)))
        return replace(target, position_m=(x, y, z))
    return _MovedOnSky(target.name, target, steps)


@dataclass(frozen=True, eq=False)
class _MovedOnSky(NearTarget):
    """A spacecraft moved east and north as the geocentre sees it, and away from it."""

    name: str
    target: NearTarget
    steps_m: FloatArray

    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        position, velocity = self.target.state(ephemeris, tdb)
        axes = local_axes(*latitude_longitude(position - ephemeris.state("earth", tdb)[0]))
        return position + rotate_back(axes, self.steps_m), velocity

    def covered(self, ephemeris: Ephemeris, tdb: Instants) -> Instants:
        return self.target.covered(ephemeris, tdb)

    def coverage(self) -> str:
        return self.target.coverage()
