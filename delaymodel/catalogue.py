"""Stations and quasars by name: the built-in ones, and those that a user adds."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from delaymodel.bodies.targets import Quasar
from delaymodel.formats.blq import LoadingRecord
from delaymodel.orbiting import OrbitingStation
from delaymodel.station import Station
from delaymodel.tables import packaged_text
from delaymodel.time import Epoch
from vlbicore.errors import InputError, suggest
from vlbicore.units import parse_angle

SAME_SITE_M = 1_000  # loading differs by well under a millimetre over this distance


@cache
def _built_in() -> dict[str, dict[str, Any]]:
    return tomllib.loads(packaged_text("stations.toml"))


def _built_in_station(name: str, epoch: Epoch | None) -> Station:
    entry = _built_in()[name]
    solution = [row for row in entry["solutions"] if epoch is None or row[0] <= max(epoch.mjd, 0)][-1]
    return Station(
        name,
        position_m=tuple(solution[1:4]),
        velocity_m_per_year=tuple(solution[4:7]),
        mount=entry["mount"],
        axis_offset_m=entry["axis_offset_m"],
        loading=tuple(tuple(row) for row in entry["loading"]),
        ocean_pole_tide=tuple(entry.get("ocean_pole_tide", ())) or None,
        post_seismic=tuple(tuple(row) for row in entry.get("post_seismic", ())),
    )


@cache
def _built_in_quasars() -> tuple[Quasar, ...]:
    rows = [line.split() for line in packaged_text("quasars.txt").splitlines() if not line.startswith("#")]
    return tuple(
        Quasar(name, parse_angle(ra, ""), parse_angle(dec, "")) for ra, dec, *names in rows for name in names
    )


@dataclass(frozen=True, kw_only=True)
class Catalogue:
    """Names match in any letter case. What is given here comes before the built-in entries."""

    stations: Sequence[Station] = ()
    loading: Sequence[LoadingRecord] = ()
    quasars: Sequence[Quasar] = ()

    def station(self, name: str, epoch: Epoch | None = None) -> Station:
        """By IVS name or two-letter code. `epoch` picks the solution where a station has jumped."""
        if found := self.find_station(name, epoch):
            return found
        codes = [code for entry in _built_in().values() for code in entry["codes"]]
        known = [*(station.name for station in self.stations), *codes, *_built_in()]
        raise InputError(
            f"unknown station '{name}' ({suggest(name, known, most=len(codes) + len(self.stations))})"
        )

    def find_station(self, name: str, epoch: Epoch | None = None) -> Station | None:
        wanted = name.strip().upper()
        for station in self.stations:
            if station.name.upper() == wanted:
                return self.with_loading(station)
        for ivs_name, entry in _built_in().items():
            if wanted in (ivs_name, *map(str.upper, entry["codes"])):
                return self.with_loading(_built_in_station(ivs_name, epoch))
        return None

    def with_loading(self, station: Station) -> Station:
        """Take loading from the user's BLQ records, by name or place; else from a built-in neighbour."""
        if isinstance(station, OrbitingStation):
            return station
        neighbour = _nearest(station, [_built_in_station(name, None) for name in _built_in()])
        if neighbour:
            station = replace(
                station,
                loading=station.loading or neighbour.loading,
                ocean_pole_tide=station.ocean_pole_tide or neighbour.ocean_pole_tide,
            )
        names = {station.name.upper(), neighbour and neighbour.name}
        named = next((record for record in self.loading if record.name.upper() in names), None)
        record = named or _nearest(station, [record for record in self.loading if record.position_m])
        return replace(station, loading=record.rows) if record else station

    def quasar(self, name: str) -> Quasar:
        known = {quasar.name.upper(): quasar for quasar in (*_built_in_quasars(), *self.quasars)}
        if name.strip().upper() not in known:
            raise InputError(f"unknown source '{name}' ({suggest(name, known, most=6)})")
        return replace(known[name.strip().upper()], name=name)


def _nearest(station: Station, others: Iterable[Any]) -> Any:
    """The nearest of the things with a `position_m` that are at the same site, whatever their heights."""
    radius = np.linalg.norm(station.position_m)

    def distance(other: Any) -> float:
        return float(
            np.linalg.norm(
                np.multiply(other.position_m, radius / np.linalg.norm(other.position_m)) - station.position_m
            )
        )

    return min((other for other in others if distance(other) < SAME_SITE_M), key=distance, default=None)
