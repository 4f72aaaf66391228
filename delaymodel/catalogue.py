"""Stations and quasars by name: the built-in ones, and those that a user adds."""

import math
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from delaymodel.bodies.targets import Quasar
from delaymodel.orbiting import OrbitingStation
from delaymodel.station import LoadingRecord, Station
from delaymodel.tables import packaged_text
from delaymodel.time import Epoch, EpochLike
from vlbicore.console import note_once
from vlbicore.errors import InputError, suggest
from vlbicore.reprs import short_repr
from vlbicore.units import parse_angle

SAME_SITE_M = 1_000  # loading differs by well under a millimetre over this distance
_MOST_LISTED = 30


@cache
def _built_in() -> dict[str, dict[str, Any]]:
    return tomllib.loads(packaged_text("stations.toml"))


def _built_in_station(name: str, epoch: Epoch | None) -> Station:
    entry = _built_in()[name]
    solution = [row for row in entry["solutions"] if epoch is None or row[0] <= max(epoch.mjd, 0)][-1]
    loading = entry.get("loading", "").splitlines()  # as text, which is quicker to read than TOML's arrays
    return Station(
        name,
        position_m=tuple(solution[1:4]),
        velocity_m_per_year=tuple(solution[4:7]),
        mount=entry["mount"],
        axis_offset_m=entry["axis_offset_m"],
        loading=tuple(tuple(map(float, row.split())) for row in loading) or None,
        ocean_pole_tide=tuple(entry.get("ocean_pole_tide", ())) or None,
        post_seismic=tuple(tuple(row) for row in entry.get("post_seismic", ())),
    )


@cache
def _latest_built_in() -> list[Station]:
    return [_built_in_station(name, None) for name in _built_in()]


@cache
def _built_in_quasars() -> tuple[Quasar, ...]:
    rows = [line.split() for line in packaged_text("quasars.txt").splitlines() if not line.startswith("#")]
    return tuple(
        Quasar(name, parse_angle(ra, ""), parse_angle(dec, "")) for ra, dec, *names in rows for name in names
    )


@dataclass(frozen=True, kw_only=True)
class Catalogue:
    """Stations and quasars by name, in any letter case. What is given here comes before the built-in entries.

    Parameters
    ----------
    stations : sequence of Station
        Further stations.
    loading : sequence of LoadingRecord
        Ocean loading, from `read_blq`. It is matched by name, or else by place.
    quasars : sequence of Quasar
        Further sources, as from `read_icrf`.

    Examples
    --------
    >>> from delaymodel import Catalogue
    >>> Catalogue().station("wz", "2016-01-20").name
    'WETTZELL'
    """

    stations: Sequence[Station] = ()
    loading: Sequence[LoadingRecord] = ()
    quasars: Sequence[Quasar] = ()

    __repr__ = short_repr

    def station(self, name: str, epoch: EpochLike | None = None) -> Station:
        """By IVS name or two-letter code. `epoch` picks the solution where a station has jumped."""
        if not (found := self.find_station(name, epoch)):
            raise self.unknown_station(name)
        is_given = any(station.name == found.name for station in self.stations)
        if not is_given and (caveat := _built_in()[found.name].get("caveat")):
            note_once(f"the catalogue's position of {found.name} {caveat}; for precise work give its 'position'")
        return found

    def unknown_station(self, name: str) -> InputError:
        """The error for a name that is not known, with the nearest one that is."""
        codes = [code for entry in _built_in().values() for code in entry["codes"]]
        known = [*(station.name for station in self.stations), *codes, *_built_in()]
        return InputError(f"unknown station '{name}' ({suggest(name, known, most=_MOST_LISTED)})")

    def find_station(self, name: str, epoch: EpochLike | None = None) -> Station | None:
        """Like `station`, but None for a name that is not known."""
        epoch = None if epoch is None else Epoch.of(epoch)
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
        neighbours = _at_same_site(station, _latest_built_in())
        for neighbour in neighbours:
            station = replace(
                station,
                loading=station.loading or neighbour.loading,
                ocean_pole_tide=station.ocean_pole_tide or neighbour.ocean_pole_tide,
            )
        names = [station.name.upper(), *(neighbour.name for neighbour in neighbours)]
        named = [record for name in names for record in self.loading if record.name.upper() == name]
        records = named or _at_same_site(station, [record for record in self.loading if record.position_m])
        return replace(station, loading=records[0].rows) if records else station

    def quasar(self, name: str) -> Quasar:
        """By its IERS name, such as `0507+179`, or its J2000 name."""
        known = {quasar.name.upper(): quasar for quasar in (*_built_in_quasars(), *self.quasars)}
        if name.strip().upper() not in known:
            raise InputError(f"unknown source '{name}' ({suggest(name, known, most=6)})")
        return replace(known[name.strip().upper()], name=name)


def _at_same_site(station: Station, others: Iterable[Any]) -> list[Any]:
    """The things with a `position_m` that are at the same site, whatever their heights; the nearest first."""
    radius = math.hypot(*station.position_m)

    def distance(other: Any) -> float:
        scale = radius / math.hypot(*other.position_m)
        return math.dist([scale * x for x in other.position_m], station.position_m)

    return sorted((other for other in others if distance(other) < SAME_SITE_M), key=distance)
