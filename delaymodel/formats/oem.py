"""CCSDS orbit ephemeris messages, in KVN or XML, plain or compressed."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from delaymodel.bodies.ephemeris import NAIF_BODIES
from delaymodel.bodies.spacecraft import GCRS, Spacecraft, TableArc
from delaymodel.constants import DAY_S, TT_MINUS_TAI_S
from delaymodel.time import Epoch, Instants, parse_date, tai_minus_utc, tdb_minus_tt
from vlbicore.arrays import FloatArray
from vlbicore.console import note_once
from vlbicore.errors import InputError, located, suggest
from vlbicore.output import safe_output
from vlbicore.text import read_text

_FRAMES = ("ICRF", "ICRF2", "ICRF3", "GCRF", "EME2000", "J2000")
_TO_TT_S = {"TT": 0.0, "TDB": 0.0, "TAI": TT_MINUS_TAI_S, "UTC": TT_MINUS_TAI_S, "GPS": TT_MINUS_TAI_S + 19}
_CENTRES = {
    "SOLAR SYSTEM BARYCENTER": "barycentre",
    "SSB": "barycentre",
    "EARTH BARYCENTER": "earthmoon",
    "EARTH-MOON BARYCENTER": "earthmoon",
    "LUNA": "moon",
    **{name.upper(): name for code, name in NAIF_BODIES.items() if code >= 10},
    **{f"{name.upper()} BARYCENTER": name for code, name in NAIF_BODIES.items() if code in (1, 2, *range(4, 10))},
}
_HERMITE_ROWS = 4  # which give degree 7


@dataclass(frozen=True, eq=False)
class StateTable:
    """A segment's numbers as they stand: [time, 6] metres and metres a second from a body's centre."""

    name: str
    centre: str
    tdb: Instants
    states: FloatArray
    time_system: str = "TDB"  # of the labels in the file
    frame: str = "ICRF"
    object_id: str = "UNKNOWN"


def read_oem(path: str | PathLike[str], name: str | None = None) -> Spacecraft:
    """The path of the one object in the file."""
    segments = _segments(path := Path(path))
    with located(path):
        return Spacecraft(name or segments[0].metadata.object_name, [_arc(segment) for segment in segments])


def read_states(path: str | PathLike[str]) -> list[StateTable]:
    """A table for each segment, which may hold a single state."""
    segments = _segments(path := Path(path))
    with located(path):
        return [_table(segment) for segment in segments]


def _segments(path: Path) -> list[Any]:
    text = read_text(path)
    import ccsds_ndm

    try:
        message = ccsds_ndm.from_str("".join(line.strip() + "\n" for line in text.strip().split("\n")))
    except (ccsds_ndm.NdmError, ValueError) as error:
        raise InputError("not a valid OEM: " + re.sub(r"\s+", " ", str(error))[:300], path) from None
    if not isinstance(message, ccsds_ndm.Oem):
        raise InputError(f"is a CCSDS {type(message).__name__.upper()}; expected an OEM", path)
    objects = sorted({segment.metadata.object_name for segment in message.segments})
    if len(objects) != 1:
        raise InputError(f"holds the objects {', '.join(objects)}; expected exactly one", path)
    return list(message.segments)


def _conventions(meta: Any) -> tuple[str, str, str, str]:
    """The frame, time system, centre and way of interpolation."""
    frame, scale, centre = (text.upper() for text in (meta.ref_frame, meta.time_system, meta.center_name))
    method = (meta.interpolation or "LAGRANGE").upper()
    for key, value, known in (
        ("INTERPOLATION", method, ("LAGRANGE", "HERMITE", "LINEAR")),
        ("REF_FRAME", frame, _FRAMES),
        ("TIME_SYSTEM", scale, _TO_TT_S),
        ("CENTER_NAME", centre, _CENTRES),
    ):
        if value not in known:
            raise InputError(f"{key} is '{value}', which is not supported; {suggest(value, known)}")
    if frame in ("EME2000", "J2000"):
        note_once(f"the OEM's {frame} axes are taken to be the ICRS, as in SPICE and GMAT: no 23 mas frame bias")
    return frame, scale, _CENTRES[centre], method


def _instants(labels: list[str], scale: str, in_tdb: bool) -> Instants:
    """In TDB if asked for or given so, and otherwise in TT."""
    days, seconds = np.array([parse_date(label) for label in labels]).T
    leap = tai_minus_utc(days) if scale == "UTC" else 0
    times = Instants(int(days[0]), (days - days[0]) * DAY_S + seconds + leap + _TO_TT_S[scale])
    return times + tdb_minus_tt(times) if in_tdb and scale != "TDB" else times


def _table(segment: Any) -> StateTable:
    meta, labels = segment.metadata, segment.data.state_vector_epochs
    frame, scale, centre, _ = _conventions(meta)
    if not labels or not np.isfinite(states := 1000 * segment.data.state_vector_numpy[:, :6]).all():
        raise InputError("a segment needs one or more rows of finite positions and velocities")
    return StateTable(
        meta.object_name, centre, _instants(labels, scale, True), states, scale, frame, meta.object_id
    )


def _arc(segment: Any) -> TableArc:
    meta = segment.metadata
    _, scale, centre, method = _conventions(meta)
    # Earth-centred states in TDB come from barycentric ephemerides; in other scales they are GCRS.
    centre = GCRS if centre == "earth" and scale != "TDB" else centre
    states, labels = 1000 * segment.data.state_vector_numpy, segment.data.state_vector_epochs
    degree = min(meta.interpolation_degree or 7, 15)
    if method == "HERMITE":
        velocities, points = states[:, 3:6], max(degree // 2 + 1, 2)
    else:
        velocities, points = None, 2 if method == "LINEAR" else degree + 1
    arc = TableArc(centre, _instants(labels, scale, centre != GCRS), states[:, :3], velocities, points)
    usable = _instants([meta.useable_start_time or labels[0], meta.useable_stop_time or labels[-1]], scale, True)
    arc.span = Instants(arc.span.mjd, np.clip(usable.since(arc.span.mjd), *arc.span.seconds))
    return arc


def write_oem(
    tables: Sequence[StateTable], path: str | PathLike[str], overwrite: bool = False, comments: Sequence[str] = ()
) -> None:
    """As KVN, a segment for each table, to a micrometre and a nanosecond."""
    now = datetime.datetime.now(datetime.UTC)
    header = ["CCSDS_OEM_VERS = 2.0", *(f"COMMENT {' '.join(comment.split())[:240]}" for comment in comments)]
    header += [f"CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = SELENOFX"]
    with (
        safe_output(Path(path), overwrite) as partial,
        partial.open("w", encoding="ascii", errors="backslashreplace") as file,
    ):
        file.writelines(line + "\n" for line in chain(header, *map(_segment_lines, tables)))


def _segment_lines(table: StateTable) -> Iterator[str]:
    labels = _labels(table.tdb, table.time_system)
    keys = {
        "OBJECT_NAME": " ".join(table.name.split()),
        "OBJECT_ID": table.object_id,
        "CENTER_NAME": next(key for key, body in _CENTRES.items() if body == table.centre and key != "LUNA"),
        "REF_FRAME": table.frame,
        "TIME_SYSTEM": table.time_system,
        "START_TIME": labels[0],
        "STOP_TIME": labels[-1],
    }
    if len(labels) > 1:
        keys |= {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": str(2 * min(len(labels), _HERMITE_ROWS) - 1)}
    yield from ["", "META_START", *(f"{key} = {value}" for key, value in keys.items()), "META_STOP", ""]
    for label, state in zip(labels, (table.states / 1000).tolist(), strict=True):
        yield " ".join([label, *(f"{value:.15e}" for value in state)])


def _labels(tdb: Instants, scale: str) -> list[str]:
    seconds = tdb.seconds if scale == "TDB" else tdb.seconds - tdb_minus_tt(tdb) - _TO_TT_S[scale]
    if scale == "UTC":
        return [Epoch(tdb.mjd, second).iso() for second in (seconds - tai_minus_utc(tdb.mjd)).tolist()]
    days, seconds = np.divmod(np.round(seconds, 9), DAY_S)
    return [Epoch(tdb.mjd + int(day), second).iso() for day, second in zip(days, seconds.tolist(), strict=True)]
